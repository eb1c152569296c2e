"""Whole commands, as a user runs them, beside those of version 0.1 in the same run."""

import statistics

from benchmarks.common import SHARED, YUKON
from benchmarks.versions import RELEASED, RELEASED_PULSES, RELEASED_REPORTS, version

CHOPPER = YUKON / "CP_charData.csv"
LAKES = sorted(YUKON.glob("*_charData.csv"))
_WARM_RUNS = 3
_CLOSE_RUNS = 9  # For a ratio near its target: one run may differ from the next by a fifth.


def chopper_fits(device):
    default = ("fit", CHOPPER, "--device", device)
    preset = (*default, "--preset", "itter2017", "--penalties", 300, 3e8, "--min-ess", 400)
    return default, preset


def in_turns(commands, warm_runs=_WARM_RUNS):
    """Cold once, then the median of the warm runs. They take turns: a machine's speed drifts."""
    cold, *warm = (
        {name: run(*arguments)["run_s"] for name, (run, arguments) in commands.items()}
        for _ in range(1 + warm_runs)
    )
    return {
        name: {"cold_s": cold[name], "warm_s": statistics.median(each[name] for each in warm)}
        for name in commands
    }


def command_chopper(device):
    default, preset = chopper_fits(device)
    with version(RELEASED) as released, version() as ours:
        commands = {
            "released_default": (released, default),
            "default": (ours, default),
            "pulses": (ours, (*default, "--model", "pulses")),
            "pulses_13": (ours, ("fit", *LAKES, *default[2:], "--model", "pulses", "--no-report")),
            "released_preset": (released, preset),
            "preset": (ours, preset),
        }
        return in_turns(commands)


def command_pulses(device):
    """The 13 lakes' tables, and one lake's report, beside 28642ff: medians of warm runs."""
    fit, measured = ("fit", *LAKES, "--model", "pulses", "--device", device), {}
    with version(RELEASED_REPORTS) as released, version() as ours:
        one_lake = ("fit", CHOPPER, *fit[-4:])
        for name, arguments in (("tables", (*fit, "--no-report")), ("one_lake", one_lake)):
            commands = {"released": (released, arguments), "ours": (ours, arguments)}
            times = in_turns(commands, _CLOSE_RUNS)
            before, now = times["released"]["warm_s"], times["ours"]["warm_s"]
            measured[name] = {"released_s": before, "run_s": now, "ratio": now / before}
    return measured


def command_first_run(device):
    """Cold against warm, for Chopper and then a lake of another size; and warm against fd8b61c."""
    default, preset = chopper_fits(device)
    with version(RELEASED_PULSES) as released, version() as ours:
        commands = {
            "default": (ours, default),
            "other_size": (ours, ("fit", YUKON / "EP_charData.csv", *default[2:])),
            "released_default": (released, default),
            "preset": (ours, preset),
            "released_preset": (released, preset),
        }
        return in_turns(commands)


def _both(*arguments):
    measured = {}
    for name, commit in (("released_s", RELEASED), ("run_s", None)):
        with version(commit) as run:
            measured[name] = run(*arguments)["run_s"]
    return measured


def command_cores(device):
    return _both("fit", *sorted(SHARED.glob("data/cores/*_charData.csv")), "--device", device)


def command_yukon(device):
    return _both("fit", *LAKES, "--preset", "itter2017", "--device", device)
