"""The targets, each a function of the cases measured in one run on one backend."""

import functools
import operator

from benchmarks import race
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


def _over(above, below):
    return lambda cases: _at(*above)(cases) / _at(*below)(cases)


def _pulses_growth(key):
    return lambda c: c["pulses_cost"]["20000"][key] / c["pulses_cost"]["2000"][key]


def _study_targets():
    for name in ("pulses", "spline"):
        case = f"study_{name}"
        many, few = ((case, lakes, "s_for_each_lake") for lakes in ("256", "16"))
        yield f"{case}: 256 lakes, peak MB", "<=", 4000, _at(case, "peak_mb")
        yield f"{case}: time for each of 256, over 16", "<=", 1, _over(many, few)
        yield f"{case}: devices used", ">=", 4, _at("study_devices", name, "devices")
        apart = _at("study_devices", name, "most_fri_apart")
        yield f"{case}: FRIs on four devices and one, most apart", "<=", 0.03, apart
    yield "study: faults in lowering for CUDA", "<=", 0, _at("study_devices", "cuda_faults")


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


def _waiting_targets():
    for name, most in (("default", 1.8), ("other_size", 1.3)):
        first, again = (("wait_one_lake", name, run) for run in ("cold_s", "warm_s"))
        yield f"{name}: cold over warm", "<=", most, _over(first, again)
    for name in ("pulses", "peaks"):
        for case in ("wait_hundred", "wait_thousand"):
            one, every = ((case, name, cores, "run_s") for cores in ("one_core", "two_cores"))
            yield f"{case}, {name}: two cores over one", ">=", 1.7, _over(one, every)
    for name in ("pulses", "peaks", "spline"):
        for cost, growth in (("run_s", 12), ("mb", 1.3)):
            both = ((case, name, "two_cores", cost) for case in ("wait_thousand", "wait_hundred"))
            yield f"{name}, 10 × records: {cost}", "<=", growth, _over(*both)
    yield from _listed("wait_region", ("network", "mb", "<=", 3000))
    for name in ("kept_programs", "compiling_ahead", "rolled_loops", "painters"):
        yield from _listed("shortcuts", (name, "slower_without", ">=", 1 / 0.9))


_EPISODE_TARGETS = [
    *_listed(
        "episodes_real",
        *((altered, ">=", 0.92) for altered in ("top_alone", "bottom_alone", "absurd")),
        ("thinned", "median", "<=", 0.1),
        ("merged", "median", "<=", 0.2),
        *((altered, "most", "<=", 0.6) for altered in ("thinned", "merged")),
        ("published", "rms", "<=", 0.45),
        ("published", "colorado_over_yukon", "mean", ">=", 1.25),
        ("published", "width", "<=", 2.2),
        ("published", "called_noise", "<=", 2),
        *((lake, ">=", 1) for lake in ("BB15", "UR15")),
        ("mapped", "found", ">=", 9),
        ("mapped", "false", "<=", 4),
        ("published", "catchment_fires", ">=", 10),
        ("varves", ">=", 16),
    ),
    *_listed("episodes_coverage", ("steady", ">=", 0.9)),
    *_listed(
        "episodes_simulated",
        ("typical", "f1", ">=", 0.62),
        ("wide", "f1", ">=", 0.61),
        ("simulated", "f1", ">=", 0.66),
        ("regimes", "f1", ">=", 0.56),
    ),
    *_listed(
        "changes_simulated",
        ("right_sign", ">=", 21),
        ("placed", "either", ">=", 14),
        ("steady_with_one", "changes", "<=", 2),
        ("long130k", "changes", "<=", 0),
    ),
    *_listed("changes_periods", ("CO", ">=", 1), ("LITTLE", ">=", 3)),
]
_DEFAULT_TARGETS = [
    *_listed("chopper_spline", ("least", ">=", 12), ("most", "<=", 22), ("apart", "<=", 10)),
    *_listed("cores_spline", ("unconverged", "<=", 0), ("longest_fire", "<=", 250)),
    *_listed("biomes_spline", ("unconverged", "<=", 0)),
    *_listed("published_spline", ("rms", "<=", 0.4), ("with_fri", ">=", 28), ("at_perch", "<=", 6)),
    *_listed(
        "noise_listed",
        *(
            (model, name, "<=", most)
            for model in ("spline", "peaks", "pulses")
            for name, most in (("noise", 8), ("coarse_noise", 4), ("fresh", 24))
        ),
    ),
    *_listed("measures_spline", ("spline", "median", "<=", 1.3)),
    *_listed(
        "steadiness_spline",
        *((altered, "median", "<=", 0.18) for altered in ("merged", "thinned")),
        *((altered, ">=", 0.92) for altered in ("top_alone", "bottom_alone", "absurd")),
    ),
    *_listed("cores_spline", ("f1", ">=", 0.76)),
    *_listed("typical_spline", ("scores", "pooled", ">=", 0.65)),
    *_listed("wide_spline", ("scores", "pooled", ">=", 0.61)),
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
]


def _synthesis_targets():
    for kind in ("zscore", "lognormal"):
        yield from _listed("composites", (kind, "r", ">=", 0.99), (kind, "run_s", "<=", 1))
    yield from _listed("composites", ("lognormal", "most_apart", "<=", 0.01))
    yield from _listed(
        "composite_cost", ("1000", "over_reading", "<=", 2), ("1000", "mb", "<=", 1000)
    )
    for cost in ("run_s", "mb"):
        both = (("composite_cost", records, cost) for records in ("4000", "1000"))
        yield f"composite, 4 × records: {cost}", "<=", 4.8, _over(*both)
    yield from _listed(
        "yukon_recent", *((model, "ratio", ">=", 1.4) for model in ("pulses", "peaks"))
    )
    for name in ("d15N", "%C", "bulk_density"):
        yield from _listed(
            "chickaree_epochs", (name, "apart", "<=", 0.15), (name, "outside", ">=", 1)
        )
    for test in ("correlation", "epochs"):
        yield from _listed("proxy_tests", ("planted", test, ">=", 0.8))
        for memory in ("0.3", "0.7", "0.95"):
            yield from _listed(
                "proxy_tests", (memory, test, ">=", 0.03), (memory, test, "<=", 0.08)
            )


def _comparison_targets():
    for name in ("typical", "wide"):
        wanted = (name, "robust_true", ">=", 0.8), (name, "robust_share", ">=", 0.35)
        yield from _listed("compare_simulated", *wanted)
    yield from _listed("compare_simulated", ("noise", "robust", "<=", 0))
    times = (("compare_cost", command, "warm_s") for command in ("compare", "fit"))
    yield "compare: over a default fit", "<=", 1.5, _over(*times)


def _cores_with(note):
    return lambda cases: cases["cores_spline"]["notes"].get(note, 0)


def _f1_lost(cases):
    return cases["episodes_simulated"]["wide"]["f1"] - cases["pulses_areas"]["areas"]["f1"]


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
    *_listed("race", *((name, "ratio", "<=", 1.05) for name in race.COMMANDS)),
    *_listed("race_chopper", ("warm", "ratio", "<=", 0.65), ("cold", "ratio", "<=", 0.65)),
    *_listed("race_lakes", ("ratio", "<=", 0.5), ("sizes", "<=", 3)),
    *_listed("race_network", ("default", "ratio", "<=", 0.75), ("preset", "ratio", "<=", 0.75)),
    (
        "tempered SMC's time over ours",
        ">=",
        60,
        _over(("blackjax_smc", "run_s"), ("chopper", "run_s")),
    ),
    *_listed(
        "compiled_for_h100",
        ("sweep", "loops_that_wait", "<=", 0),
        ("sweep", "branches_that_wait", "<=", 0),
        ("sweep", "uploaded_mb", "<=", 1),
        ("sweep", "lakes", ">=", 256),
    ),
    ("10 × samples: time per sweep", "<=", 12, _growth("sweep_ms", "samples_500", "samples_5000")),
    ("10 × samples: memory", "<=", 12, _growth("peak_mb", "samples_500", "samples_5000")),
    ("10 × samples: time to converge", "<=", 30, _growth("run_s", "samples_500", "samples_5000")),
    ("5,000 samples: peak MB", "<=", 2000, lambda c: c["samples_5000"]["peak_mb"]),
    *_network_targets(),
    *_waiting_targets(),
    *_study_targets(),
    *_synthesis_targets(),
    *_comparison_targets(),
    *_listed("rival_modes", ("seeds_converged", ">=", 3), ("most_apart", "<=", 0.2)),
    ("range: intervals that cover, of 9", ">=", 8, _at("network_range", "covered")),
    ("10 × lakes: time per sweep", "<=", 15, _growth("sweep_ms", "lakes_13", "lakes_130")),
    ("10 × lakes: memory", "<=", 15, _growth("peak_mb", "lakes_13", "lakes_130")),
    *_listed("archive", ("time_growth", "<=", 12), ("memory_growth", "<=", 12)),
    *_DEFAULT_TARGETS,
    *_EPISODE_TARGETS,
    *_PEAKS_TARGETS,
    ("pulses: CPU s for 400 samples", "<=", 1, _at("pulses_cost", "400", "cpu_s")),
    ("pulses, 10 × samples: time", "<=", 12, _pulses_growth("cpu_s")),
    ("pulses, 10 × samples: memory", "<=", 12, _pulses_growth("mb")),
    ("areas: F1 lost", "<=", 0.05, _f1_lost),
    ("spline: cores warned of scatter", "<=", 6, _cores_with("scatter")),
    ("spline: cores on the grid's edge", "<=", 12, _cores_with("grid-edge")),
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
