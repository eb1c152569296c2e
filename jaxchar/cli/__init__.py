"""The `jaxchar` command: arguments in, library calls, exit codes out."""

import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Sequence

from jaxchar.cli.arguments import build_parser
from jaxchar.errors import InputError

_SIGNAL_EXIT = 128


def main(argv: Sequence[str] | None = None) -> int:
    return _execute(build_parser().parse_args(argv, Namespace(owns_process=False)))


def _execute(arguments: Namespace) -> int:
    from jaxchar.cli import commands  # After parsing, so that --help is instant.

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    stopped_by = [signal.SIGINT]

    def interrupt(number: int, _: object) -> None:
        stopped_by[0] = signal.Signals(number)
        raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, interrupt)
    try:
        return int(getattr(commands, arguments.command)(arguments))
    except InputError as error:
        commands.complain(error)
        return commands.BAD_INPUT
    except KeyboardInterrupt:
        advice = " Run the same command with --resume to carry on." * hasattr(arguments, "resume")
        print(f"\njaxchar: interrupted.{advice}", file=sys.stderr)
        return _SIGNAL_EXIT + stopped_by[0]
    except BrokenPipeError:  # As when the output of `check` goes to `head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return commands.DONE
