"""Whether the pulses model's FRI follows the record, from dry forest to tundra."""

import numpy as np
import pandas as pd

import jaxchar
from benchmarks import scoring
from benchmarks.common import RESULTS
from benchmarks.scoring import FOLDERS

FOREST_FRI = 600
_NETWORK_FRIS, _NETWORK_LAKES = (40, 1000), 13


def fitted(name, device):
    result = jaxchar.fit(scoring.records(name), model="pulses", device=device, draws=False)
    RESULTS.mkdir(exist_ok=True)
    for table in ("summary", "fires", "frequency", "changes"):
        result.tables[table].to_csv(RESULTS / f"{name}_pulses_{table}.csv", index=False)
    return result


def _truth(name, column):
    return pd.read_csv(FOLDERS[name] / "regimes.csv", index_col="record")[column]


def field_noise(device):
    summaries = {name: fitted(name, device).summary for name in ("noise", "coarse_noise")}
    return {
        name: {"fires": int(summary["n_fires"].sum()), "with_fri": int(summary["mean_fri"].count())}
        for name, summary in summaries.items()
    }


def field_regimes(device):
    """`constant_rms` is what the best single answer for every record would score."""
    result = fitted("regimes", device)
    return scoring.fri_scores("regimes", result.summary) | {
        "f1": scoring.fire_scores("regimes", result.fires)["pooled"],
        "constant_rms": np.log(_truth("regimes", "fri_500m")).std(ddof=0),
    }


def field_published(device):
    summary, published = fitted("published", device).summary, _truth("published", "fri")
    ours, forest = summary.set_index("record"), published[published < FOREST_FRI]
    return scoring.fri_scores("published", summary) | {
        "forest_correlation": np.log(forest).corr(np.log(ours["mean_fri"])),
        "forest_bias": np.log(ours["mean_fri"] / forest).mean(),
        "fires_at_perch": int(ours["n_fires"]["PERCH"]),
        "constant_rms": np.log(published).std(ddof=0),
    }


def field_network(device):
    """Thirteen unrelated lakes, evenly through the FRIs of 40 to 1,000 years, as one network."""
    true = _truth("regimes", "fri_500m").sort_values()
    true = true[true.between(*_NETWORK_FRIS)]
    true = true.iloc[np.linspace(0, len(true) - 1, _NETWORK_LAKES).round().astype(int)]
    records = [record for record in scoring.records("regimes") if record.name in true]
    sites = [jaxchar.Site(record, 60 + place / 20, -120) for place, record in enumerate(records)]
    result = jaxchar.fit_network(sites, model="pulses", device=device)
    ours = result.summary.set_index("record").loc[true.index]
    return {
        "slope": np.polyfit(np.log(true), np.log(ours["pooled_fri"]), 1)[0],
        "own_slope": np.polyfit(np.log(true), np.log(ours["own_fri"]), 1)[0],
        "coverage": true.between(ours["pooled_fri_lower"], ours["pooled_fri_upper"]).mean(),
        "sigma": result.region.set_index("quantity")["mean"]["sigma_fri"],
        "true_sigma": np.log(true).std(),
    }
