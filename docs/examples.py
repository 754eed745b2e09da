"""Run the manual's examples, and rewrite their output and pictures: `make examples [ONLY=drift]`.

A page's `bash` blocks run in order, in a fresh folder that holds the files of `climstat demo demo`.
A `text` block right after one of them shows what it printed.
A picture `figures/NAME.png` is the file `out/NAME.png` that some page's commands wrote.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import climstat

DOCS = Path(__file__).resolve().parent
FIGURES = DOCS / "figures"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
EXAMPLE = re.compile(
    r"^```bash\n(?P<command>(?:(?!```).*\n)*)```\n(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?", re.M
)
#: What stands for the temporary folder in the output that is shown.
HOME = "/home/you"
#: In pixels. This is half as wide again as the site's column of text.
WIDEST_PICTURE = 1100


def run(command: list[str], folder: Path) -> str:
    """What a command prints in a terminal of 80 columns, with its warnings in their place."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PATH": path, "COLUMNS": "80", "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode or "Warning" in done.stdout:
        raise RuntimeError(f"{command[-1]}\ngave exit code {done.returncode}, and printed\n{done.stdout}")
    printed = done.stdout.replace(str(folder.resolve()), HOME)
    return "".join(f"{line.rstrip()}\n" for line in printed.splitlines())


def with_real_output(text: str, folder: Path) -> str:
    """Run a page's examples in a folder, and give the page with their output in place of what it showed."""

    def rerun(example: re.Match[str]) -> str:
        printed = run(["bash", "-eo", "pipefail", "-c", example["command"]], folder)
        if example["output"] is None:
            return example[0]
        return f"```bash\n{example['command']}```\n\n```text\n{printed}```\n"

    return EXAMPLE.sub(rerun, text)


def pictures(text: str) -> list[str]:
    """The names of the pictures that a page shows."""
    return re.findall(r"!\[[^]]*\]\([^)]*figures/([^)]+)\)", text)


def shows_output(page: Path) -> bool:
    return any(example["output"] is not None for example in EXAMPLE.finditer(page.read_text()))


def shrink(source: Path, target: Path) -> None:
    """Copy a figure at the size of a page and in 256 colours, which keeps the repository small."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDEST_PICTURE, picture.height), Image.Resampling.LANCZOS)
    picture.quantize(method=Image.Quantize.FASTOCTREE).save(target, optimize=True)


def main(only: list[str]) -> None:
    shown = {name for page in PAGES for name in pictures(page.read_text())}
    FIGURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        demo = climstat.demo(Path(scratch, "demo"), evaluate=False).parent
        for page in filter(shows_output, PAGES):
            if only and page.stem not in only:
                continue
            print(page.relative_to(DOCS.parent), flush=True)
            folder = Path(tempfile.mkdtemp(dir=scratch))
            shutil.copytree(demo, folder / "demo")
            page.write_text(with_real_output(page.read_text(), folder))
            for figure in folder.glob("out/*.png"):
                if figure.name in shown:
                    shrink(figure, FIGURES / figure.name)


if __name__ == "__main__":
    main(sys.argv[1:])
