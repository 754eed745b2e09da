"""Write commands.md and api.md from the code."""

import inspect
import re
import textwrap
from pathlib import Path

import click

import climstat
from climstat.cli import options
from climstat.cli.main import cli
from climstat.cli.registry import load_command

MADE = "This page is made from the code by `make reference`."
SHARED = {
    "Choosing data": options.DATA,
    "Results": (*options.FILES, options.SEED),
    "Running": options.RUNNING,
}


def one_line(text):
    return " ".join(text.split()).replace("|", "\\|")


def option_table(params, context):
    records = filter(
        None, (param.get_help_record(context) for param in params if isinstance(param, click.Option))
    )
    rows = [f"| `{one_line(form)}` | {one_line(meaning)} |" for form, meaning in records]
    return "\n".join(["| option | meaning |", "|---|---|", *rows]) if rows else ""


def commands_page():
    context = click.Context(cli)
    parts = ["# Commands", f"{MADE} Each command's `--help` has an example."]
    shared = [option for group in SHARED.values() for option in group]
    for name in cli.list_commands(context):
        command = load_command(name)
        usage = " ".join(["climstat", name, *command.collect_usage_pieces(context)])
        about = inspect.cleandoc(command.help).partition("\b")[0].strip()
        own = [param for param in command.params if param not in shared]
        taken = [
            f"[{title.lower()}](#{title.lower().replace(' ', '-')})"
            for title, group in SHARED.items()
            if any(option in command.params for option in group)
        ]
        parts += [
            f"## {name}",
            f"`{usage}`",
            about,
            option_table(own, context),
            f"Shared options: {', '.join(taken)}.",
        ]
    parts.append("## Shared options")
    for title, group in SHARED.items():
        parts += [f"### {title}", option_table(group, context)]
    return "\n\n".join(filter(None, parts)) + "\n"


def sections_of(export):
    """A docstring's sections by their headings; the first has an empty one."""
    first, *rest = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(export), flags=re.M)
    return {"": first.strip()} | {heading: text.strip() for heading, text in zip(rest[::2], rest[1::2])}


def parameters_of(sections):
    entries = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", sections["Parameters"], flags=re.M)
    return {
        name: one_line(meaning) for names, meaning in entries for name in names.partition(" :")[0].split(", ")
    }


def shown(parameter):
    if parameter.kind == parameter.VAR_KEYWORD:
        return f"**{parameter.name}"
    if parameter.default is parameter.empty:
        return parameter.name
    is_plain = isinstance(parameter.default, str | int | float | tuple | None)
    return f"{parameter.name}={parameter.default!r}" if is_plain else f"{parameter.name}=..."


def export_section(name):
    export = getattr(climstat, name)
    sections = sections_of(export)
    meanings = parameters_of(sections)
    parameters = inspect.signature(export).parameters.values()
    positional = [
        parameter.name for parameter in parameters if parameter.kind == parameter.POSITIONAL_OR_KEYWORD
    ]
    keywords = ["..."] if len(positional) < len(parameters) else []
    rows = [f"| `{shown(parameter)}` | {meanings[parameter.name]} |" for parameter in parameters]
    parts = [
        f"## {name}",
        f"`climstat.{name}({', '.join(positional + keywords)})`",
        sections[""],
        "\n".join(["| argument | meaning |", "|---|---|", *rows]),
    ]
    if "Returns" in sections:
        kind, _, meaning = sections["Returns"].partition("\n")
        parts.append(textwrap.fill(f"Returns `{kind}`. {one_line(meaning)}", 120))
    if "References" in sections:
        parts.append(sections["References"])
    return "\n\n".join(parts).replace("``", "`")


def api_page():
    head = ["# Python API", f"{MADE} `help()` on each name adds an example that runs."]
    return "\n\n".join([*head, *map(export_section, climstat._HOMES)]) + "\n"


PAGES = {"commands.md": commands_page, "api.md": api_page}

if __name__ == "__main__":
    for page, make in PAGES.items():
        Path(__file__).with_name(page).write_text(make(), encoding="utf-8")
