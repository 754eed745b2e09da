"""The `climstat` program: its environment, its subcommands and its exit codes."""

import gc
import math
import os
import signal
import sys

import click

from climstat.cli.registry import command_names, load_command
from climstat.cli.supervisor import supervise
from climstat.errors import explain
from climstat.parallel.stalls import STOP_SIGNALS
from climstat.version import VERSION

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Commands(click.Group):
    """Imports a subcommand only when it is used, or listed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(command_names(), key=lambda name: getattr(load_command(name), "position", math.inf))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return load_command(cmd_name) if cmd_name in command_names() else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, load_command(name).short_help or "") for name in self.list_commands(ctx)]
            )


@click.group("climstat", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="climstat")
def cli() -> None:
    """How wrong a climate model is, where, and how sure you can be.

    Each command has its own --help, with an example. The first line here writes the synthetic files
    that the examples use, and scores them. For files of your own, start with the second.

    \b
      climstat demo demo
      climstat inspect FILE_OR_FOLDER
    """


def _prepare_process() -> None:
    """Manners for a shared machine. NumPy and HDF5 read these settings once, as they load."""
    if not any(name in os.environ for name in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    # The libraries' many objects live until the end, and searching them for garbage slows the start.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # it was closed, as by `>&-`
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda received, _: sys.exit(128 + received))


def run(arguments: list[str]) -> int:
    """Run a command line and give its exit code."""
    try:
        return cli.main(arguments, prog_name="climstat", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except Exception as error:
        if {"-v", "--verbose"} & set(arguments):
            import traceback

            traceback.print_exc()
        from climstat.outputs.terminal import Terminal

        Terminal().error(explain(error))
        return 1


def main() -> None:
    _prepare_process()
    supervise(resumes=sys.argv[1:2] == ["evaluate"])
    code = run(sys.argv[1:])
    gc.freeze()  # nor need they be searched as the process ends
    sys.exit(code)
