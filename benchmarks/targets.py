"""The targets, each a function of the cases measured in one run on one backend."""

import functools
import operator

from benchmarks.cases import CASES


class _NotRun(Exception):
    pass


class _Measured(dict):
    """Only a real case may be absent. Any other missing key is a mistake in a target."""

    def __missing__(self, case):
        raise _NotRun if case in CASES else KeyError(case)


def _growth(key, small, large):
    return lambda c: c[large][key] / c[small][key]


def _at(*path):
    return lambda cases: functools.reduce(operator.getitem, path, cases)


def _slicing_targets(model):
    return [
        (f"{model}: FRI's {key} change, {how}", "<=", most, _at(f"cores_{model}", how, key))
        for how in ("merged", "thinned")
        for key, most in (("median", 0.15), ("most", 0.35))
    ]


def _fri_targets(name, rms):
    alone, known = _at(f"{name}_pulses", "fri"), _at("pulses_known_fires", name)
    return [
        (f"pulses, {name}: FRI bias", "<=", 0.3, lambda c: abs(alone(c)["bias"])),
        (f"pulses, {name}: FRI rms", "<=", rms, lambda c: alone(c)["rms"]),
        (f"pulses, {name}: FRI coverage", ">=", 0.87, lambda c: alone(c)["coverage"]),
        (f"pulses, {name}: upper / lower", "<=", 7, lambda c: alone(c)["upper_over_lower"]),
        (f"known fires, {name}: rms ratio", "<=", 1, lambda c: known(c)["rms"] / alone(c)["rms"]),
        (f"known fires, {name}: coverage", ">=", 0.87, lambda c: known(c)["coverage"]),
    ]


def _pulses_growth(key):
    return lambda c: c["pulses_cost"]["20000"][key] / c["pulses_cost"]["2000"][key]


def _thousand_growth(key):
    return lambda c: c["command_thousand"]["1000"][key] / c["command_thousand"]["100"][key]


def _ratio(case, above, below):
    return lambda c: c[case][above] / c[case][below]


def _speed_up(released, ours, key="warm_s"):
    return lambda c: (
        c["command_chopper"][f"released_{released}"][key] / c["command_chopper"][ours][key]
    )


def _first_run_targets():
    def ratio(above, below):
        return lambda c: _at(*above)(c["command_first_run"]) / _at(*below)(c["command_first_run"])

    for name in ("default", "other_size"):
        yield f"{name}: cold over warm", "<=", 1.8, ratio((name, "cold_s"), (name, "warm_s"))
    for name, least in (("default", 1), ("preset", 1.25)):
        faster = ratio((f"released_{name}", "warm_s"), (name, "warm_s"))
        yield f"{name}: times faster than fd8b61c", ">=", least, faster


def _network_targets():
    for case in ("network_yukon", "network_preset", "network_plume"):
        yield f"{case}: seeds converged", ">=", 3, _at(case, "seeds_converged")
        most = 3 if case == "network_preset" else 2
        yield f"{case}: time over the single fits'", "<=", most, _at(case, "over_single")
        yield f"{case}: peak MB", "<=", 4000, _at(case, "mb")


def _listed(case, *targets):
    """Each target is a path within the case, a relation and a bound."""
    return [
        (f"{case}: {' '.join(path)}", relation, bound, _at(case, *path))
        for *path, relation, bound in targets
    ]


_FIELD_TARGETS = [
    *_listed(
        "field_noise",
        ("noise", "fires", "<=", 12),
        ("coarse_noise", "fires", "<=", 6),
        ("coarse_noise", "with_fri", "<=", 1),
    ),
    *_listed(
        "field_regimes",
        ("own_slope", ">=", 0.7),
        ("rms", "<=", 0.6),
        *((f"coverage_{band}", ">=", 0.85) for band in ("short", "middle", "long")),
        ("upper_over_lower", "<=", 8),
        ("estimated", ">=", 0.9),
        ("f1", ">=", 0.68),
    ),
    *_listed(
        "field_published",
        ("slope", ">=", 0.7),
        ("rms", "<=", 0.65),
        ("bias", ">=", -0.5),
        ("bias", "<=", 0.2),
        ("forest_correlation", ">=", 0.6),
        ("fires_at_perch", "<=", 6),
    ),
    *_listed("field_network", ("slope", ">=", 0.55), ("coverage", ">=", 0.8)),
    *_listed("command_pulses", ("tables", "ratio", "<=", 1), ("one_lake", "ratio", "<=", 1.15)),
    *_listed("archive", ("time_growth", "<=", 12), ("memory_growth", "<=", 12)),
    *_listed(
        "changes_simulated",
        ("slope", ">=", 0.7),
        ("slope", "<=", 1.3),
        ("rms", "<=", 0.5),
        ("placed", ">=", 14),
        ("steady_with_one", "<=", 2),
    ),
    *_listed("changes_periods", ("slope", ">=", 0.5)),
    *_listed("changes_merged", ("lost", "<=", 0)),
]


_PEAKS_TARGETS = [
    *_listed(
        "peaks_published",
        ("same", ">=", 120),
        *((core, "same", ">=", n) for core, n in (("CO", 48), ("RA07", 17), ("UR15", 3))),
        *((core, "ours", "<=", n) for core, n in (("CO", 48), ("RA07", 17), ("UR15", 3))),
        *(
            (core, curve, "<=", 1e-3)
            for core in ("CO", "RA07", "UR15")
            for curve in ("char", "background", "threshold")
        ),
    ),
    *_listed(
        "peaks_ensemble",
        *(("gain", folder, ">=", 0) for folder in ("typical", "wide")),
        ("gain", "merged", "<=", 0),
    ),
    *_listed(
        "peaks_cost",
        ("times_r", ">=", 30),
        *((how, cost, "<=", 12) for how in ("longer", "finer") for cost in ("time", "memory")),
    ),
    *_listed("command_peaks", ("ratio", "<=", 0.7), ("mb", "<=", 500)),
]


def _f1_lost(cases):
    return cases["wide_pulses"]["scores"]["pooled"] - cases["pulses_areas"]["areas"]["f1"]


TARGETS = [
    ("Chopper's R-hat", "<=", 1.05, lambda c: c["chopper"]["rhat_max"]),
    ("Chopper: seeds that reach the peers' accuracy", ">=", 3, _at("chopper", "seeds_accurate")),
    (
        "foreground sweep over the limit",
        "<=",
        2.5,
        lambda c: c["limit"]["foreground_ns"] / c["limit"]["limit_ns"],
    ),
    ("CPU time over wall time", ">=", 1.7, lambda c: c["chopper"]["cpu_over_wall"]),
    ("default fit, warm: speed-up", ">=", 2.5, _speed_up("default", "default")),
    ("default fit, cold: speed-up", ">=", 2, _speed_up("default", "default", "cold_s")),
    ("preset at fixed penalties: speed-up", ">=", 2.2, _speed_up("preset", "preset")),
    ("pulses, 13 lakes: over 0.1's default fit", ">=", 1 / 0.6, _speed_up("default", "pulses_13")),
    ("pulses, one lake: over 0.1's default fit", ">=", 4, _speed_up("default", "pulses")),
    ("26 cores: speed-up", ">=", 4, _ratio("command_cores", "released_s", "run_s")),
    ("13 lakes, preset: speed-up", ">=", 2, _ratio("command_yukon", "released_s", "run_s")),
    ("10 × records: time", "<=", 12, _thousand_growth("run_s")),
    ("10 × records: memory", "<=", 1.5, _thousand_growth("mb")),
    ("10 × samples: time per sweep", "<=", 12, _growth("sweep_ms", "samples_500", "samples_5000")),
    ("10 × samples: memory", "<=", 12, _growth("peak_mb", "samples_500", "samples_5000")),
    ("10 × samples: time to converge", "<=", 30, _growth("run_s", "samples_500", "samples_5000")),
    ("5,000 samples: peak MB", "<=", 2000, lambda c: c["samples_5000"]["peak_mb"]),
    *_network_targets(),
    *_first_run_targets(),
    *_listed("rival_modes", ("seeds_converged", ">=", 3), ("most_apart", "<=", 0.2)),
    ("range: intervals that cover, of 9", ">=", 8, _at("network_range", "covered")),
    ("10 × lakes: time per sweep", "<=", 15, _growth("sweep_ms", "lakes_13", "lakes_130")),
    ("10 × lakes: memory", "<=", 15, _growth("peak_mb", "lakes_13", "lakes_130")),
    *_FIELD_TARGETS,
    *_PEAKS_TARGETS,
    *_slicing_targets("pulses"),
    ("pulses: mapped fires found", ">=", 9, _at("cores_pulses", "mapped", "found")),
    ("pulses: false fires where mapped", "<=", 4, _at("cores_pulses", "mapped", "false")),
    (
        "pulses: cores with the commonest warning",
        "<=",
        12,
        lambda c: max(c["cores_pulses"]["notes"].values()),
    ),
    *_fri_targets("typical", rms=0.45),
    *_fri_targets("wide", rms=0.65),
    ("pulses: shifts in the right direction", ">=", 4, _at("shifts_pulses", "right")),
    ("pulses, typical: F1", ">=", 0.65, _at("typical_pulses", "scores", "pooled")),
    ("pulses, wide: F1", ">=", 0.62, _at("wide_pulses", "scores", "pooled")),
    ("pulses, simulated: F1", ">=", 0.74, _at("simulated_pulses", "scores", "pooled")),
    ("pulses: fires in nofire", "<=", 40, _at("simulated_pulses", "scores", "nofire")),
    ("pulses: CPU s for 400 samples", "<=", 1, _at("pulses_cost", "400", "cpu_s")),
    ("pulses, 10 × samples: time", "<=", 12, _pulses_growth("cpu_s")),
    ("pulses, 10 × samples: memory", "<=", 12, _pulses_growth("mb")),
    ("pulses network: coverage", ">=", 0.87, _at("pulses_network", "pooled", "coverage")),
    (
        "pulses network: rms over the single fits'",
        "<=",
        1,
        lambda c: c["pulses_network"]["pooled"]["rms"] / c["pulses_network"]["single"]["rms"],
    ),
    ("areas: F1 lost", "<=", 0.05, _f1_lost),
    ("areas: FRI coverage", ">=", 0.87, _at("pulses_areas", "areas", "coverage")),
    *_slicing_targets("spline"),
    ("spline: cores converged", ">=", 26, _at("cores_spline", "converged")),
    ("spline: cores warned of scatter", "<=", 6, _at("cores_spline", "notes", "Warning: counts")),
    ("spline: cores on the grid's edge", "<=", 12, _at("cores_spline", "notes", "grid's edge")),
    ("spline, typical: F1", ">=", 0.57, _at("typical_spline", "scores", "pooled")),
    ("events: pooled F1", ">=", 0.72, _at("simulated_events", "scores", "pooled")),
    ("events: fires in nofire", "<=", 20, _at("simulated_events", "scores", "nofire")),
]


def evaluate(cases):
    """A row for each target whose cases were run."""
    rows = []
    for name, relation, bound, measure in TARGETS:
        try:
            value = measure(_Measured(cases))
        except _NotRun:
            continue
        met = value >= bound if relation == ">=" else value <= bound
        rows.append(
            {"target": name, "measured": value, "wanted": f"{relation} {bound}", "met": met}
        )
    return rows
