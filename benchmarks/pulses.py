"""The pulses model's calibration, use of known fires, grid and cost."""

import time
import tracemalloc

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import jaxchar
from benchmarks import scoring
from benchmarks.common import RESULTS, timed
from benchmarks.scoring import FOLDERS
from jaxchar.methods.pulses.filtering import slice_record
from jaxchar.model import PulseGrid, PulseParameters, PulsesModel, sample_pulses
from jaxchar.simulation import Scenario, field_scenario, simulate
from scripts.training.calibration import local_pulses

KNOWN_YEARS = 500
FRESH_SEEDS = range(15_000, 15_150)  # The rule has seen none of them.


def _fresh():
    made = [simulate(field_scenario(seed), seed=seed, name=str(seed)) for seed in FRESH_SEEDS]
    return [one for one in made if one.scenario.local_fires and not one.scenario.changes]


def _labelled(result, records, true_fires):
    true, pulses = scoring.ages_by_record(true_fires), result.tables["pulses"]
    parts = []
    for record in records:
        own = pulses[pulses["record"] == record.name]
        ages, sizes = own["age"].to_numpy(), own["size"].to_numpy()
        parts.append(own.assign(is_local=local_pulses(ages, sizes, true[record.name], record)))
    return pd.concat(parts)


def pulses_reliability(device):
    """Draws reliability.png. `gap` is the mean distance from the diagonal."""
    made = _fresh()
    sets = {"our simulator": ([m.record for m in made], pd.concat([m.true_fires for m in made]))}
    for name in ("typical", "wide", "simulated"):
        sets[name] = scoring.records(name), pd.read_csv(FOLDERS[name] / "true_fires.csv")
    figure, measured = Figure((4.8, 4.4), layout="constrained"), {}
    ax = figure.subplots()
    ax.plot([0, 1], [0, 1], color="#B0B0B0", linestyle="--")
    colours = ("#000000", "#0072B2", "#E69F00", "#009E73")
    for (name, (records, true)), colour in zip(sets.items(), colours, strict=True):
        result = jaxchar.fit(records, model="pulses", device=device)
        pulses = _labelled(result, records, true)
        bins = pulses.groupby((10 * pulses["p_local"]).astype(int))
        stated, found = bins["p_local"].mean(), bins["is_local"].mean()
        ax.plot(stated, found, "o-", color=colour, markersize=4, label=name)
        measured[name] = {"gap": np.average((stated - found).abs(), weights=bins.size())}
        if name == "our simulator":
            fri, summary = np.array([one.scenario.fri for one in made]), result.summary
            error = np.log(summary["mean_fri"] / fri)
            measured[name] |= {
                "bias": error.mean(),
                "rms": np.sqrt(np.mean(error**2)),
                "coverage": ((summary["fri_lower"] <= fri) & ~(fri > summary["fri_upper"])).mean(),
                "upper_over_lower": (summary["fri_upper"] / summary["fri_lower"]).median(),
                "records": len(made),
            }
    ax.set(xlabel="Stated probability that a pulse is local", ylabel="Share that match a true fire")
    ax.legend(frameon=False)
    figure.savefig(RESULTS / "reliability.png", dpi=110)
    return measured


def pulses_known_fires(device):
    """The FRI's scores when each record's last 500 years of true fires are given."""
    measured = {}
    for name in ("typical", "wide"):
        true, summaries = pd.read_csv(FOLDERS[name] / "true_fires.csv"), []
        for record in scoring.records(name):
            since = record.age_top[0] + KNOWN_YEARS
            ages = true["age"][(true["record"] == record.name) & (true["age"] <= since)]
            options = {"known_fires": list(ages), "complete_since": since, "device": device}
            summaries.append(jaxchar.fit(record, model="pulses", **options).summary)
        measured[name] = scoring.fri_scores(name, pd.concat(summaries))
    return measured


def pulses_network(device):
    """The FRI's scores on the simulated network, with the lakes pooled and fitted singly."""
    sites = jaxchar.read_sites(FOLDERS["network"] / "sites.csv")
    single = jaxchar.fit([site.record for site in sites], model="pulses", device=device)
    pooled, seconds = timed(jaxchar.fit_network, sites, model="pulses", device=device)
    true = pd.read_csv(FOLDERS["network"] / "regimes.csv")["fri_500m"]
    region = pooled.region.set_index("quantity").loc["regional_mean_fri"]
    return {
        "run_s": seconds,
        "single": scoring.fri_scores("network", single.summary),
        "pooled": scoring.fri_scores("network", pooled.summary),
        "regional": region.to_dict() | {"true": stats.gmean(true)},
    }


def pulses_grid(device):
    """Each core's charcoal in pulses, by three samples, on the usual grid and one twice as fine."""
    draw, rows = jax.jit(sample_pulses, static_argnums=3), []
    for record in scoring.records("cores"):
        model, samples = slice_record(record)
        usual, fine = (
            draw(
                jax.random.key(0),
                PulsesModel(model.slices, model.mean_rate, grid),
                PulseParameters(),
                1000,
            ).arrived.mean(axis=1)[samples]
            for grid in (PulseGrid(), PulseGrid(51, 62, 4))
        )
        joined = [np.convolve(arrived, np.ones(3)) for arrived in (usual, fine)]
        rows.append((np.corrcoef(joined)[0, 1], float(usual.sum() / fine.sum())))
    correlation, ratio = np.array(rows).T
    return {"least_correlation": correlation.min(), "most_change": np.abs(ratio - 1).max()}


def pulses_cost(device):
    """CPU seconds and NumPy's peak memory for a whole fit, once compiled."""
    measured = {}
    for samples in (400, 2000, 20_000):
        record = simulate(Scenario(years=5 * samples, sample_years=5)).record
        tracemalloc.start()
        jaxchar.fit(record, model="pulses", device=device)
        tracemalloc.reset_peak()
        jaxchar.fit(record, model="pulses", device=device)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        start = time.process_time()
        jaxchar.fit(record, model="pulses", device=device)
        measured[str(samples)] = {"cpu_s": time.process_time() - start, "mb": peak / 1e6}
    return measured
