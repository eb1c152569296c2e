"""Whole commands beside those of the last release."""

import statistics
import tempfile

import jaxchar
from benchmarks.commands import LAKES, version
from benchmarks.common import RELEASE, ROOT, YUKON
from benchmarks.network import SEEDS
from jaxchar.cli.commands import DONE, NOT_CONVERGED
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import make_design

_EXAMPLES = ROOT / "jaxchar/simulation/examples"
_RECORD = _EXAMPLES / "Plover.csv"
_COLD_TURNS = 3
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
            cold, *warm = (_in_turn(n, released, ours, *arguments) for n in range(1 + _WARM_TURNS))
            measured[name] = _ratio(warm) | {"cold_ratio": cold[1] / cold[0]}
    return measured


def _in_turn(turn, released, ours, *arguments):
    """Each one's seconds, the release's first. Which goes first alternates."""
    order = (ours, released) if turn % 2 else (released, ours)
    seconds = {run: run(*arguments, exit_codes=(DONE, NOT_CONVERGED))["run_s"] for run in order}
    return seconds[released], seconds[ours]


def _ratio(pairs):
    return {"ratio": statistics.median(now / before for before, now in pairs), "seconds": pairs}


def race_chopper(device):
    """By default, with no report."""
    fit, cold = ("fit", YUKON / "CP_charData.csv", "--no-report", "--device", device), []
    for turn in range(_COLD_TURNS):
        with version(RELEASE) as released, version() as ours:
            cold.append(_in_turn(turn, released, ours, *fit))
            if not turn:
                warm = [_in_turn(number, released, ours, *fit) for number in range(_WARM_TURNS)]
    return {"cold": _ratio(cold), "warm": _ratio(warm)}


def race_lakes(device):
    """The 13 Yukon Flats lakes by default, cold, with no report."""
    sizes = {make_design(jaxchar.read_record(lake), SplineMethod()).size for lake in LAKES}
    with version(RELEASE) as released, version() as ours:
        pair = _in_turn(0, released, ours, "fit", *LAKES, "--no-report", "--device", device)
    return _ratio([pair]) | {"sizes": len(sizes)}


def race_network(device):
    """Each version reuses the searches of its own single fits. The first seed compiles."""
    measured = {}
    for name, options in {"default": (), "preset": ("--preset", "itter2017")}.items():
        options = (*options, "--no-report", "--device", device)
        with version(RELEASE) as released, version() as ours, tempfile.TemporaryDirectory() as fits:

            def with_own_fits(run, folder, options=options):
                run("fit", *LAKES, *options, out=folder, exit_codes=(DONE, NOT_CONVERGED))
                return lambda *given, **codes: run(*given, *options, "--fits", folder, **codes)

            both = with_own_fits(released, f"{fits}/released"), with_own_fits(ours, f"{fits}/ours")
            network = ("network", YUKON / "sites.csv", "--seed")
            measured[name] = _ratio([_in_turn(seed, *both, *network, seed) for seed in SEEDS])
    return measured
