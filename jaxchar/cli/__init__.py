"""The `jaxchar` command: arguments in, library calls, exit codes out."""

import os
import signal
import sys
import threading
from collections.abc import Sequence

from jaxchar.cli.arguments import build_parser
from jaxchar.errors import InputError
from jaxchar.options import run_options

_SIGNAL_EXIT = 128


def main(argv: Sequence[str] | None = None, *, owns_process: bool = False) -> int:
    """If it `owns_process`, it may fork helpers and keep compiled programs."""
    argv = sys.argv[1:] if argv is None else argv
    options = vars(build_parser(argv).parse_args(argv))
    from jaxchar.cli import commands  # After parsing, so that --help is instant.

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    command, stopped_by = options.pop("command"), [signal.SIGINT]

    def interrupt(number: int, _: object) -> None:
        stopped_by[0] = signal.Signals(number)
        raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, interrupt)
    try:
        return int(getattr(commands, command)(commands.Call(options, owns_process)))
    except InputError as error:
        commands.complain(error)
        return commands.BAD_INPUT
    except KeyboardInterrupt:
        advice = " Run the same command with --resume to carry on."
        can_resume = "resume" in run_options(command)
        print(f"\njaxchar: interrupted.{advice if can_resume else ''}", file=sys.stderr)
        return _SIGNAL_EXIT + stopped_by[0]
    except BrokenPipeError:  # As when the output of `check` goes to `head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return commands.DONE
