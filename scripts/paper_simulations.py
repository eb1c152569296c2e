"""The paper's simulation study; and networks of known range, at the Yukon Flats lakes' places."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxchar
from jaxchar.model import network
from jaxchar.records.sites import great_circle_km
from jaxchar.simulation import Scenario, simulate
from jaxchar.study import score_fires

RANGES_KM, REPLICATES = (3, 16, 50), 3
PENALTIES, KNOTS, SAMPLE_YEARS = (300.0, 2e7), 15, 20
SPANS = np.resize([3000, 1400, 2200, 1800, 2600], 13)  # So the penalties differ tenfold.
_PLACES = Path(__file__).with_name("yukon_lakes.csv")
_STUDY = Scenario(years=4760, sample_years=20, fri=116, local_metres=100, sedimentation_sd=0)


def simulation_study(lakes=20, **options):
    """On our simulator, with the preset at the middle of its grid. A row for each lake.

    As in the paper, a true fire is identified if its sample is above the threshold, and a run of
    such samples is false if it holds no true fire. `matched` pairs fires one to one.
    """
    simulations = [simulate(_STUDY, seed=seed, name=f"lake {seed}") for seed in range(lakes)]
    records = [lake.record for lake in simulations]
    result = jaxchar.fit(records, preset="itter2017", penalties=(300, 3e8), draws=False, **options)
    summary, rows = result.summary.set_index("record"), []
    for lake, record in zip(simulations, records, strict=True):
        p_fire = result.intervals["p_fire"][result.intervals["record"] == record.name].to_numpy()
        listed = result.fires["age"][result.fires["record"] == record.name].to_numpy()
        above = p_fire > summary["threshold"][record.name]
        runs = np.cumsum(np.diff(above, prepend=False) & above) * above
        row = {"share_above": above.mean()}
        for metres in (100, 1000):
            ages = lake.fires["age"][lake.fires["distance_m"] <= metres].to_numpy()
            hit = runs[np.searchsorted(record.age_bot, ages)]
            row[f"true_{metres}"], row[f"identified_{metres}"] = len(ages), np.count_nonzero(hit)
            row[f"false_{metres}"] = runs.max() - len(set(hit) - {0})
            row[f"matched_{metres}"] = int(score_fires(ages, listed, record).matched)
        rows.append(row)
    columns = ["threshold", "n_fires", "mean_fri", "fri_lower", "fri_upper", "converged"]
    return result.summary[columns].join(pd.DataFrame(rows))


def network_of_range(range_km, seed):
    """Sites, and each one's true log background. A peak comes about every 250 years."""
    rng, places = np.random.default_rng([seed, range_km]), pd.read_csv(_PLACES)
    distance = great_circle_km(*places[["latitude", "longitude"]].to_numpy().T)
    correlation = np.exp(-network.RANGE_TIMES_DECAY * distance / range_km)
    coefficients, roughness = network.background_modes(KNOTS)
    sd = np.sqrt(PENALTIES[0] * (SPANS.max() / (SPANS - SAMPLE_YEARS)) ** 3)
    edges = np.arange(0, SPANS.max() + 1, SAMPLE_YEARS)
    design = network.common_basis(edges, KNOTS).design_matrix() @ coefficients
    while True:  # Some draws would put millions of pieces in a sample.
        modes = sd[:, None] * np.linalg.cholesky(correlation) @ rng.normal(size=(13, KNOTS))
        modes[:, 2:] /= np.sqrt(roughness[2:])
        modes[:, :2] = rng.normal(size=(13, 2)) * (0.5, 2)
        modes[:, 1:] += rng.normal(size=KNOTS - 1) / np.sqrt(1 + roughness[1:] / sd.min() ** 2)
        logs = [(design @ lake)[: n // SAMPLE_YEARS] for lake, n in zip(modes, SPANS, strict=True)]
        if max(np.abs(log).max() for log in logs) < 8:
            break
    sites, true = [], {}
    for place, log in zip(places.itertuples(), logs, strict=True):
        peaks = (rng.random(len(log)) < SAMPLE_YEARS / 250) * rng.lognormal(1.2, 0.5, len(log))
        count = rng.poisson(SAMPLE_YEARS * np.exp(log) * (1 + peaks))
        ages = edges[: len(log) + 1]
        frame = pd.DataFrame({"age_top": ages[:-1], "age_bot": ages[1:], "count": count})
        record = jaxchar.Record.from_frame(frame, name=place.name)
        sites.append(jaxchar.Site(record, place.latitude, place.longitude))
        true[place.name] = log
    return sites, true


def fit_of_range(range_km, replicate, **options):
    sites, _ = network_of_range(range_km, replicate)
    return jaxchar.fit_network(sites, network_knots=KNOTS, penalties=PENALTIES, **options)
