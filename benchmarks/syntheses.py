"""Composites, periods and proxies: beside published results, under a null, and what they cost."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

import jaxchar
from benchmarks.commands import version
from benchmarks.common import SHARED, YUKON, timed
from jaxchar.region import proxy_tests as epochs
from jaxchar.region.proxy_series import Series
from jaxchar.region.proxy_tests import correlate

_PUBLISHED = {
    "zscore": {"bin": 20, "smooth": 500, "base_period": (200, 4000)},
    "lognormal": {"bin": 10, "smooth": 100},
}
_OLDEST_COMPARED = 7000
_TRIALS, _SURROGATES, _STEPS, _EVENTS = 1000, 499, 400, 15


def composites(_):
    """`r_of_a_trend` is what a straight line through time would score."""
    records, measured = [site.record for site in jaxchar.read_sites(YUKON / "sites.csv")], {}
    for kind, options in _PUBLISHED.items():
        runs = [timed(jaxchar.composite, records, composite=kind, **options) for _ in range(3)]
        ours, theirs = (
            runs[0][0].composite,
            pd.read_csv(SHARED / f"data/composites/yukon_{kind}.csv").dropna(),
        )
        age, curve = (
            theirs[theirs["age"].between(-50, _OLDEST_COMPARED)][["age", "charcoal"]].to_numpy().T
        )
        at_theirs = np.interp(age, ours["age"], ours["charcoal"])
        measured[kind] = {
            "r": np.corrcoef(at_theirs, curve)[0, 1],
            "r_of_a_trend": abs(np.corrcoef(age, curve)[0, 1]),
            "most_apart": np.abs((at_theirs - curve) / (curve if kind == "lognormal" else 1)).max(),
            "run_s": statistics.median(seconds for _, seconds in runs),
        }
    return measured


def _invented(rng, name, samples=150):
    """Its expected z-score is 0 at every age."""
    ages = rng.uniform(10, 40) * np.arange(samples)
    count = rng.poisson(20 * np.exp(0.5 * red_noise(rng, samples, 0.7)))
    return pd.DataFrame(
        {"site": name, "depth": np.arange(samples), "age": ages.round(), "count": count}
    )


def composite_cost(_):
    """Whole commands, with no report: `check` only reads."""
    rng, measured = np.random.default_rng(0), {}
    with tempfile.TemporaryDirectory() as folder, version() as run:
        for records in (1000, 4000):
            path = Path(folder, f"{records}.csv")
            pd.concat(_invented(rng, f"lake{n}") for n in range(records)).to_csv(path, index=False)
            read, read_s = timed(jaxchar.read_records, path)
            whole = run("composite", path, "--no-report")
            measured[str(records)] = whole | {
                "read_s": read_s,
                "over_reading": whole["run_s"] / read_s,
            }
            measured[str(records)]["composite_s"] = timed(jaxchar.composite, read)[1]
    return measured


def composite_band(_):
    """How often the band holds the truth, by the number of records."""
    rng, measured = np.random.default_rng(0), {}
    lakes = [jaxchar.Record.from_frame(_invented(rng, "lake"), name=str(n)) for n in range(400)]
    for number in (3, 5, 13):
        held = []
        for seed in range(60):
            chosen = [lakes[n] for n in rng.choice(len(lakes), number, replace=False)]
            table = jaxchar.composite(chosen, seed=seed, age_range=(250, 1250)).composite
            held.append(((table["lower"] <= 0) & (table["upper"] >= 0)).mean())
        measured[str(number)] = np.mean(held)
    return measured


def yukon_recent(device):
    """The frequency at a window of 50 years, since 1960 over the 3,000 years before 1950."""
    sites, measured = jaxchar.read_sites(YUKON / "sites.csv"), {}
    for model in ("pulses", "peaks"):
        options = {"window": 50, "zones": (-10, 0, 3000), "draws": False, "device": device}
        tables = jaxchar.fit_network(sites, model=model, **options).tables
        curve, pairs = tables["regional_frequency"], tables["regional_zone_comparisons"]
        since, before = (
            curve["frequency"][curve["age"].between(*ages)].mean()
            for ages in ((-99, -10), (0, 3000))
        )
        by_zone = pairs.set_index(["zone_a", "zone_b"]).filter(like="frequency").loc[1, 3]
        measured[model] = {"ratio": since / before, **by_zone}
    return measured


def chickaree_epochs(device):
    """Ten years after its catchment fires, with the settings of Dunnette et al. (2014)."""
    folder = SHARED / "data/proxies"
    result = jaxchar.fit(
        jaxchar.read_record(SHARED / "data/charanalysis/CH10_charData.csv"),
        model="pulses",
        device=device,
        proxy=folder / "CH10_biogeochemData.csv",
        events=folder / "CH10_catchment_fires.csv",
        proxy_step=5,
        detrend=500,
        lags=(50, 75),
    )
    rows = result.tables["proxy_epochs"].query("lag == 10").set_index("proxy")
    return {
        name: {
            "response": (row := rows.loc[name])["response"],
            "apart": abs(row["response"] / published - 1),
            "outside": int(not row["pointwise_lower"] <= row["response"] <= row["pointwise_upper"]),
        }
        for name, published in (("d15N", 0.27), ("%C", -5), ("bulk_density", 0.16))
    }


def red_noise(rng, steps, memory):
    """Of unit variance."""
    shocks = np.sqrt(1 - memory**2) * rng.normal(size=steps)
    return scipy.signal.lfilter([1], [1, -memory], shocks, zi=[memory * rng.normal()])[0]


def rejections(rng, memory, effect, trials):
    ages, rejected = 10.0 * np.arange(_STEPS), []
    for _ in range(trials):
        proxy, fire = red_noise(rng, _STEPS, memory), red_noise(rng, _STEPS, memory)
        dates = rng.integers(_STEPS, size=_EVENTS)
        after = np.convolve(np.bincount(dates, minlength=_STEPS), [1, 1, 1])[2:]  # Younger steps.
        series = Series("", ages, proxy + 2 * effect * after, False, 10.0)
        events = epochs.Events(1, 0 * dates, ages[dates])
        superposed = epochs.superpose(
            rng, *epochs.anomalies(series, 1000), events, np.arange(-10, 16), _SURROGATES
        )
        correlation = correlate(rng, proxy + effect * fire, np.exp(fire)[None], _SURROGATES)
        plain = scipy.stats.spearmanr(proxy + effect * fire, fire).pvalue
        rejected.append(np.array([correlation.p_value, superposed.p_value, plain]) <= 0.05)
    return dict(
        zip(("correlation", "epochs", "plain_spearman"), np.mean(rejected, axis=0), strict=True)
    )


def proxy_tests(_):
    """The share of trials that reject at 5%. `plain_spearman` ignores the autocorrelation."""
    rng = np.random.default_rng(0)
    measured = {str(memory): rejections(rng, memory, 0, _TRIALS) for memory in (0.3, 0.7, 0.95)}
    return measured | {"planted": rejections(rng, 0.7, 0.5, _TRIALS // 5)}
