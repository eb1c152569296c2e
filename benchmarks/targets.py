"""The targets, each a function of the cases measured in one run on one backend."""

PEERS = ("numpyro_nuts", "blackjax_nuts", "published_algorithm")
NOMINAL = (
    "A peer with R-hat above 1.05 has not converged: its ESS is nominal and does not grow with "
    "time, so a longer peer run would only flatter jaxchar."
)


def _growth(key, small, large):
    return lambda c: c[large][key] / c[small][key]


def _worst_scenario(cases):
    ours, theirs = cases["detection_events"]["scores"], cases["detection_events"]["charanalysis"]
    return min(ours[name] - theirs[name] for name in ours if name not in ("nofire", "pooled"))


TARGETS = [
    (
        "least ESS/s over the best peer's",
        ">=",
        200,
        lambda c: c["chopper"]["ess_per_s"] / max(c[p]["ess_per_s"] for p in PEERS),
    ),
    ("Chopper's R-hat", "<=", 1.05, lambda c: c["chopper"]["rhat_max"]),
    (
        "foreground sweep over the limit",
        "<=",
        4,
        lambda c: c["limit"]["foreground_ns"] / c["limit"]["limit_ns"],
    ),
    ("CPU time over wall time", ">=", 1.7, lambda c: c["chopper"]["cpu_over_wall"]),
    ("default fit of Chopper, s", "<=", 45, lambda c: c["command_line"]["run_s"]),
    ("lakes converged, preset", ">=", 13, lambda c: c["yukon_preset"]["converged"]),
    ("lakes converged, defaults", ">=", 13, lambda c: c["yukon_defaults"]["converged"]),
    ("13 lakes with the defaults, s", "<=", 720, lambda c: c["yukon_defaults"]["run_s"]),
    (
        "events over spline, 13 lakes' time",
        "<=",
        1,
        _growth("run_s", "yukon_defaults", "yukon_events"),
    ),
    ("10 × samples: time per sweep", "<=", 12, _growth("sweep_ms", "samples_500", "samples_5000")),
    ("10 × samples: memory", "<=", 12, _growth("peak_mb", "samples_500", "samples_5000")),
    ("10 × samples: time to converge", "<=", 30, _growth("run_s", "samples_500", "samples_5000")),
    ("5,000 samples: peak MB", "<=", 2000, lambda c: c["samples_5000"]["peak_mb"]),
    ("network: lakes converged", ">=", 13, lambda c: c["network_yukon"]["converged"]),
    ("network: s", "<=", 1200, lambda c: c["network_yukon"]["run_s"]),
    ("network: peak MB", "<=", 4000, lambda c: c["network_yukon"]["peak_mb"]),
    ("10 × lakes: time per sweep", "<=", 15, _growth("sweep_ms", "lakes_13", "lakes_130")),
    ("10 × lakes: memory", "<=", 15, _growth("peak_mb", "lakes_13", "lakes_130")),
    ("events: pooled F1", ">=", 0.72, lambda c: c["detection_events"]["scores"]["pooled"]),
    ("events: worst F1 less CharAnalysis's", ">=", -0.03, _worst_scenario),
    ("events: fires in nofire", "<=", 20, lambda c: c["detection_events"]["scores"]["nofire"]),
    ("events: fires in red noise", "<=", 2, lambda c: c["red_noise"]["fires"]),
    ("events: FRI bias", "<=", 0.15, lambda c: abs(c["calibration"]["bias"])),
    ("events: FRI coverage", ">=", 0.85, lambda c: c["calibration"]["coverage"]),
]


def evaluate(cases):
    """A row for each target whose cases were run."""
    rows = []
    for name, relation, bound, measure in TARGETS:
        try:
            value = measure(cases)
        except KeyError:
            continue
        met = value >= bound if relation == ">=" else value <= bound
        rows.append(
            {"target": name, "measured": value, "wanted": f"{relation} {bound}", "met": met}
        )
    return rows
