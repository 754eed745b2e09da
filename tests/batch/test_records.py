"""The files that go with a record."""

from climstat.cli.steps import CommandStep


def test_tables_that_a_step_no_longer_gives_are_removed_even_after_a_failure(project, monkeypatch):
    produce = CommandStep.produce
    table = {"further_tables": "extra", "table_extra_columns": "run cost"}
    with monkeypatch.context() as patch:
        patch.setattr(CommandStep, "produce", lambda *args: produce(*args).assign_attrs(table))
        project.night()
    assert "a/cost.extra.csv" in project.files()
    project.add("a", 1).write_text("not NetCDF")
    assert project.night().code == 1
    project.add("a", 1)
    project.night()
    assert {name for name in project.files() if name.startswith("a/")} == {"a/cost.nc", "a/cost.csv"}
