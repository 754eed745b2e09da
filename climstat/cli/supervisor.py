"""The process that the user starts, which only watches over the one that does the work.

Python acts on a signal only between calls, so a process that spins inside a library can neither hear SIGTERM
nor say what is wrong. The supervisor loads no such library. It passes signals on, kills a command that does
not heed them or that stalls on a file, and otherwise ends just as the command did.
"""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from climstat.common.library_calls import is_refused, note_calls_in, refuse
from climstat.errors import StalledError
from climstat.parallel.stalls import CAN_WATCH, LOOK_SECONDS, STOP_SIGNALS, Watch, die_with

#: The seconds that a command has for ending its workers and removing its partial files.
_GRACE_SECONDS = 5
_SHOW_CURSOR = b"\x1b[?25h\n"


def supervise(resumes: bool) -> None:
    """Return in a child process, which is to run the command. This process ends when that one does.

    A command that ``resumes`` where it was killed is started again after a stall, and then meets the file as
    it would any damaged one. If there can be no child, this returns here, and the command runs unwatched.
    """
    if not CAN_WATCH:
        return
    heard = {number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, a child's exit code is lost
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {*heard, signal.SIGCHLD})
    supervisor = os.getpid()
    while True:
        try:
            watch = Watch()
            child = os.fork()
        except OSError:
            break
        if child == 0:
            die_with(supervisor)
            note_calls_in(watch.table)
            for number in heard:
                signal.signal(number, _unwind_once)
            break
        stall = _wait_for(child, watch, heard)
        if not resumes or is_refused(stall.path):
            _fail(stall)
        refuse(stall.path)
    signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _unwind_once(received: int, _frame: object) -> None:
    """Ctrl-C comes from the terminal and again from the supervisor, and must not cut the cleaning short."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: None)
    sys.exit(128 + received)


def _wait_for(child: int, watch: Watch, heard: set[signal.Signals]) -> StalledError:
    """Returns only if the child stalled, and was killed for that."""
    told = 0
    deadline = 0.0
    while True:
        received = signal.sigtimedwait({*heard, signal.SIGCHLD}, LOOK_SECONDS)
        # A wait that is interrupted by a suspension may give no signal of ours.
        if received and received.si_signo in heard and not told:
            told = received.si_signo
            deadline = time.monotonic() + _GRACE_SECONDS
            os.kill(child, told)
        ended, status = os.waitpid(child, os.WNOHANG)
        if ended:
            _end_as(os.waitstatus_to_exitcode(status))
        if told and time.monotonic() > deadline:
            _kill(child)
            os._exit(128 + told)
        if not told and (stall := watch.stall(child)):
            _kill(child)
            return stall


def _end_as(code: int) -> NoReturn:
    """With the child's exit code, or by the signal that killed it."""
    if code < 0:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # the child's core is the one of interest
        with suppress(OSError):  # SIGKILL has no handler
            signal.signal(-code, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {-code})
        os.kill(os.getpid(), -code)
    os._exit(code if code >= 0 else 128 - code)


def _kill(child: int) -> None:
    """Then do what it could not: remove the partial files that it had open, and put back the cursor."""
    from climstat.outputs.atomic import SUFFIX

    opened = []
    with suppress(OSError):
        for descriptor in Path(f"/proc/{child}/fd").iterdir():
            with suppress(OSError):
                opened.append(descriptor.readlink())
    os.kill(child, signal.SIGKILL)
    # A process that waits for a dead file server may not die even of this.
    deadline = time.monotonic() + _GRACE_SECONDS
    while not os.waitpid(child, os.WNOHANG)[0] and time.monotonic() < deadline:
        time.sleep(0.01)
    for path in opened:
        if path.name.endswith(SUFFIX):
            with suppress(OSError):
                path.unlink()
    if os.isatty(2):
        with suppress(OSError):
            os.write(2, _SHOW_CURSOR)


def _fail(stall: StalledError) -> NoReturn:
    from climstat.outputs.terminal import Terminal

    Terminal().error(stall.for_terminal)
    sys.exit(1)
