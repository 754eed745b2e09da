"""The manual's commands work, and its lists and links are true."""

import inspect
import os
import pkgutil
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import climstat
from climstat.batch.recipe import read_recipe
from climstat.cli.registry import command_names, load_command
from climstat.cli.steps import bind_steps
from climstat.inputs.variables.aliases import QUANTITIES
from docs import reference
from tests.support import ROOT, SAMPLE

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
DEMO_RECIPE = ROOT / "climstat/synthetic/recipe.toml"
#: The examples that sample do so for less long than a user's would.
BRIEFLY = """climstat() {
    [[ $1 == bias-* ]] && set -- "$@" --chains 2 --min-ess 50
    command climstat "$@"
}
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.S | re.M)


def run(command, folder):
    (folder / "sample_data").symlink_to(SAMPLE)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "bash")])
def test_shell_examples(page, tmp_path):
    assert run(["bash", "-eo", "pipefail", "-c", BRIEFLY + "".join(blocks(page, "bash"))], tmp_path)


@pytest.mark.parametrize(("page", "shown"), [("scorecard.md", "c2_k2"), ("tune.md", "convection")])
def test_python_examples_of_methods(page, shown, tmp_path):
    assert shown in run([sys.executable, "-c", "".join(blocks(page, "python"))], tmp_path)


def test_python_example(tmp_path):
    (tmp_path / "demo").symlink_to(SAMPLE)
    assert "c2_k2" in run([sys.executable, "-c", "".join(blocks("python.md", "python"))], tmp_path)
    assert (tmp_path / "portrait.pdf").exists()


@pytest.mark.parametrize("name", sorted(set(command_names()) - {"demo"}))  # which has tests of its own
def test_help_examples(name, tmp_path):
    (tmp_path / "demo").mkdir()
    for path in (SAMPLE / "runs", SAMPLE / "obs", SAMPLE / "params.csv", DEMO_RECIPE):
        (tmp_path / "demo" / path.name).symlink_to(path)
    example = textwrap.dedent(load_command(name).help.partition("Example:")[2]).strip()
    assert example.startswith(f"climstat {name} ")
    shown = run(["bash", "-ec", BRIEFLY + example + " --no-plot" * (" -o " in example)], tmp_path)
    assert 0 < max(map(len, shown.splitlines())) <= 80


def test_recipe_example(tmp_path):
    (tmp_path / "obs").symlink_to(SAMPLE / "obs")
    (tmp_path / "recipe.toml").write_text(blocks("batch.md", "toml")[0])
    assert bind_steps(read_recipe(tmp_path / "recipe.toml"))[0].params["fail_above_score"] == 3


@pytest.mark.parametrize(
    ("words", "offered"), [("bias-", "bias-st"), ("gmrf-cost absent.nc --obs x --regr", "--regrid")]
)
def test_completion(words, offered, tmp_path):
    typed = f"COMP_WORDS='climstat {words}' COMP_CWORD={len(words.split())}"
    assert f"plain,{offered}" in run(
        ["bash", "-c", f"{typed} _CLIMSTAT_COMPLETE=bash_complete climstat"], tmp_path
    )


@pytest.mark.parametrize("page", reference.PAGES)
def test_the_reference_is_that_of_the_code(page):
    assert PAGES[page].read_text() == reference.PAGES[page](), "run `make reference`"


@pytest.mark.parametrize("name", [name for name in climstat.__all__ if name != "__version__"])
def test_each_export_documents_its_arguments(name):
    export = getattr(climstat, name)
    sections = reference.sections_of(export)
    assert list(reference.parameters_of(sections)) == list(inspect.signature(export).parameters)
    assert ">>>" in sections["Examples"]
    assert "Returns" in sections or inspect.isclass(export) or name == "save_cmec"


@pytest.mark.parametrize(
    "page", ["gmrf-cost.md", "surrogate.md", "bias-hier.md", "bias-st.md", "compare-fields.md"]
)
def test_the_way_from_paper_to_code(page):
    table = PAGES[page].read_text().partition("## From paper to code")[2].partition("\n## ")[0]
    names = re.findall(r"`((?:engine|methods|plots)\.[\w.]+)`", table)
    assert len(names) >= 5
    for name in names:
        pkgutil.resolve_name(f"climstat.{name}")


def test_a_type_checker_sees_the_signatures(tmp_path):
    (script := tmp_path / "user.py").write_text(
        "import climstat\nclimstat.prepare('a.nc', reduce='median')\n"
    )
    words = [sys.executable, "-m", "mypy", "--follow-imports=silent", script]
    checked = subprocess.run(words, capture_output=True, text=True, cwd=ROOT)
    assert "Literal['mean', 'max', 'min']" in checked.stdout


def test_every_alias_is_listed():
    for name, *others in (quantity.names for quantity in QUANTITIES if len(quantity.names) > 1):
        assert (
            f"| `{name}` | {' '.join(f'`{other}`' for other in others)} |" in PAGES["inputs.md"].read_text()
        )


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / (target or page)
        assert path.exists()
        headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings
        ]
