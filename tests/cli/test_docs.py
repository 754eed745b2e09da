"""The manual's commands work, and its lists and links are true."""

import inspect
import pkgutil
import re
import shutil
import subprocess
import sys
import textwrap

import pytest

import climstat
from climstat.batch.recipe import read_recipe
from climstat.cli.registry import command_names, load_command
from climstat.cli.steps import bind_steps
from climstat.inputs.variables.aliases import QUANTITIES
from docs import examples, reference
from docs.examples import run
from tests.support import ROOT, SAMPLE

PAGES = {path.relative_to(ROOT).as_posix().removeprefix("docs/"): path for path in examples.PAGES}
#: The examples that sample do so for less long than a user's would.
BRIEFLY = """climstat() {
    [[ $1 == bias-* ]] && set -- "$@" --chains 2 --min-ess 50
    command climstat "$@"
}
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.S | re.M)


def words_and_layout(output):
    """A table's rows and each paragraph's words, without the numbers, whose widths move the line breaks."""
    masked = re.sub(r"(?<![\w.])[-+]?\d+(\.\d+)?(e[-+]?\d+)?", "#", output)
    return [
        [line.split() for line in part.splitlines()] if re.search(r"\S  +\S", part) else part.split()
        for part in masked.split("\n\n")
    ]


def outputs(text):
    return [words_and_layout(example["output"] or "") for example in examples.EXAMPLE.finditer(text)]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return climstat.demo(tmp_path_factory.mktemp("demo"), evaluate=False).parent


@pytest.fixture
def folder(demo, tmp_path):
    shutil.copytree(demo, tmp_path / "demo")
    return tmp_path


def test_outputs_are_compared_by_words_and_layout():
    shown = "a2 is 9% better\nthan b.\n\nrun  p\na2   0.01\n"
    alike = "a2 is 10% better than\nb.\n\nrun      p\na2   9e-03\n"
    assert words_and_layout(alike) == words_and_layout(shown)
    for old, new in [("better", "worse"), ("a2", "a3"), ("p\n", "p  "), ("\n\n", "\n")]:
        assert words_and_layout(shown.replace(old, new)) != words_and_layout(shown)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "bash")])
def test_shell_examples(page, folder):
    text = PAGES[page].read_text()
    if examples.shows_output(PAGES[page]):
        assert outputs(text) == outputs(examples.with_real_output(text, folder)), "run `make examples`"
    else:
        assert run(["bash", "-eo", "pipefail", "-c", BRIEFLY + "".join(blocks(page, "bash"))], folder)
    for name in examples.pictures(text):
        assert (folder / "out" / name).exists()


def test_each_picture_is_that_of_one_example():
    shown = [
        name
        for path in PAGES.values()
        if examples.shows_output(path)
        for name in examples.pictures(path.read_text())
    ]
    assert sorted(shown) == sorted(path.name for path in examples.FIGURES.iterdir())
    assert sum(path.stat().st_size for path in examples.FIGURES.iterdir()) < 3e6


def test_the_site_builds_and_needs_no_network(tmp_path):
    run([sys.executable, "-m", "sphinx", "-q", "--fail-on-warning", str(examples.DOCS), "site"], tmp_path)
    assert "guides/drift" in (tmp_path / "site/searchindex.js").read_text()
    fetched = r"""(src=|<link [^>]*href=|url\(|@import )["']?(https?:)?//"""
    for path in (*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")):
        assert not re.search(fetched, path.read_text()), path


@pytest.mark.parametrize(("page", "shown"), [("scorecard.md", "c2_k2"), ("tune.md", "convection")])
def test_python_examples_of_methods(page, shown, folder):
    assert shown in run([sys.executable, "-c", "".join(blocks(page, "python"))], folder)


def test_python_example(folder):
    assert "c2_k2" in run([sys.executable, "-c", "".join(blocks("python.md", "python"))], folder)
    assert (folder / "portrait.pdf").exists()


@pytest.mark.parametrize("name", sorted(set(command_names()) - {"demo"}))  # which has tests of its own
def test_help_examples(name, folder):
    example = textwrap.dedent(load_command(name).help.partition("Example:")[2]).strip()
    assert example.startswith(f"climstat {name} ")
    example += " --no-plot" * (" -o " in example)
    shown = run(["bash", "-ec", f"{BRIEFLY}{example} 2>messages"], folder)
    assert "Warning" not in (folder / "messages").read_text()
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


@pytest.mark.parametrize("method", ["gmrf-cost", "surrogate", "bias-hier", "bias-st", "compare-fields"])
def test_the_way_from_paper_to_code(method):
    table = (
        PAGES[f"methods/{method}.md"].read_text().partition("## From paper to code")[2].partition("\n## ")[0]
    )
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
        path = PAGES[page].parent / (target or PAGES[page].name)
        assert path.exists()
        headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings
        ]


def test_the_citation_is_of_this_release():
    assert f"\nversion: {climstat.__version__}\n" in (ROOT / "CITATION.cff").read_text()
