"""Whole commands beside those of the last release, on the example records."""

import statistics

from benchmarks.commands import version
from benchmarks.common import RELEASE, ROOT
from jaxchar.cli.commands import DONE, NOT_CONVERGED

_EXAMPLES = ROOT / "jaxchar/simulation/examples"
_RECORD = _EXAMPLES / "Plover.csv"
_WARM_TURNS = 7  # One run may differ from the next by a fifth.

COMMANDS = {
    "help": ("--help",),
    "check": ("check", _RECORD),
    **{
        model + suffix: ("fit", _RECORD, "--model", model, *report)
        for model in ("peaks", "pulses", "spline")
        for suffix, report in (("", ()), ("_no_report", ("--no-report",)))
    },
    "composite": ("composite", _EXAMPLES / "archive.csv", "--exclude", "Sedge"),
}


def race(device):
    """`ratio` is the median of our time over the release's, in turns that alternate their order.

    The first turn is cold: it compiles, unless an earlier command has needed the same code.
    """
    measured = {}
    with version(RELEASE) as released, version() as ours:
        for name, arguments in COMMANDS.items():
            if arguments[0] == "fit":
                arguments = (*arguments, "--device", device)
            seconds = {released: [], ours: []}
            for turn in range(1 + _WARM_TURNS):
                for run in (ours, released) if turn % 2 else (released, ours):
                    cost = run(*arguments, exit_codes=(DONE, NOT_CONVERGED))
                    seconds[run].append(cost["run_s"])
            pairs = zip(seconds[ours], seconds[released], strict=True)
            cold, *warm = (now / before for now, before in pairs)
            measured[name] = {
                "ratio": statistics.median(warm),
                "cold_ratio": cold,
                "warm_s": statistics.median(seconds[ours][1:]),
                "released_warm_s": statistics.median(seconds[released][1:]),
                "each": warm,
            }
    return measured
