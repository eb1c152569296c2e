"""Networks whose backgrounds are drawn from the spatial model, on the Yukon Flats coordinates."""

import numpy as np
import pandas as pd

import jaxchar
from benchmarks.common import YUKON
from jaxchar.model import network, spatial
from jaxchar.records.sites import great_circle_km

RANGES_KM, REPLICATES = (3, 16, 50), 3
PENALTIES, KNOTS, SAMPLE_YEARS = (300.0, 2e7), 15, 20
SPANS = np.resize([3000, 1400, 2200, 1800, 2600], 13)  # So the penalties differ tenfold.


def simulate(range_km, seed):
    """Sites, and each one's true log background. A peak comes about every 250 years."""
    rng, places = np.random.default_rng([seed, range_km]), pd.read_csv(YUKON / "sites.csv")
    distance = great_circle_km(*places[["latitude", "longitude"]].to_numpy().T)
    correlation = np.exp(-spatial.RANGE_TIMES_DECAY * distance / range_km)
    coefficients, roughness = network.background_modes(KNOTS)
    sd = np.sqrt(PENALTIES[0] * (SPANS.max() / (SPANS - SAMPLE_YEARS)) ** 3)
    edges = np.arange(0, SPANS.max() + 1, SAMPLE_YEARS)
    design = network.common_basis(edges, KNOTS).design_matrix() @ coefficients
    while True:  # Some draws would put millions of pieces in a sample.
        modes = sd[:, None] * np.linalg.cholesky(correlation) @ rng.normal(size=(13, KNOTS))
        modes[:, 2:] /= np.sqrt(roughness[2:])
        modes[:, :2] = rng.normal(size=(13, 2)) * (0.5, 2)
        modes[:, 1:] += rng.normal(size=KNOTS - 1) / np.sqrt(1 + roughness[1:] / sd.min() ** 2)
        logs = [(design @ own)[: n // SAMPLE_YEARS] for own, n in zip(modes, SPANS, strict=True)]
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


def _background_error(result, true):
    fitted = result.intervals.groupby("record")["background"]
    errors = [np.log(fitted.get_group(name)) - log for name, log in true.items()]
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def network_range(device):
    """The range's intervals; and for the first replicate, the log background's rms error."""
    measured, options = {"covered": 0, "converged": 0}, {"penalties": PENALTIES, "device": device}
    for range_km in RANGES_KM:
        own = measured[str(range_km)] = {"intervals": []}
        for seed in range(REPLICATES):
            sites, true = simulate(range_km, seed)
            joint = jaxchar.fit_network(sites, network_knots=KNOTS, **options)
            _, lower, upper = joint.region.set_index("quantity").loc["effective_range_km"]
            own["intervals"].append([round(lower, 1), round(upper, 1)])
            measured["covered"] += lower <= range_km <= upper
            measured["converged"] += joint.converged
            if not seed:
                single = jaxchar.fit([site.record for site in sites], **options)
                own["joint_rms"] = _background_error(joint, true)
                own["single_rms"] = _background_error(single, true)
    return measured
