"""Simulate the example files that `jaxchar example` copies."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from jaxchar.simulation import Scenario, examples, simulate, simulate_network

FOLDER = Path(examples.__file__).parent
_HEADERS = {"depth_top": "Top (cm)", "depth_bot": "Bottom (cm)", "volume": "Volume (cm3)"}
_REGION = ("Alder", "Birch", "Cedar", "Larch", "Rowan")


def one_core():
    """A spreadsheet with no ages, an age model as rbacon writes it, and the latest true fire."""
    made = simulate(Scenario(years=3000), seed=2)
    core = made.record.to_frame()
    sheet = core[[*_HEADERS, "count"]].rename(columns=_HEADERS | {"count": "Charcoal count"})
    sheet.to_excel(FOLDER / "Heron.xlsx", index=False)
    age = np.r_[core["age_top"], core["age_bot"].iloc[-1]]
    ages = {"depth": [0, *core["depth_bot"]], "min": 0.97 * age - 5, "max": 1.03 * age + 5}
    table = pd.DataFrame(ages | {"median": age}).round(1)
    table.to_csv(FOLDER / "Heron_ages.txt", sep="\t", index=False)
    latest = pd.DataFrame({"year_ce": [round(1950 - made.true_fires["age"].min())]})
    latest.to_csv(FOLDER / "Heron_fires.csv", index=False)
    _proxies(made).to_csv(FOLDER / "Heron_proxies.csv", index=False)


def _proxies(made):
    """Erosion for some decades after each local fire, and pollen that ignores fire."""
    rng, record = np.random.default_rng(0), made.record
    since = made.true_fires["age"].to_numpy() - record.midpoint[:, None]
    erosion = np.where(since >= 0, np.exp(-np.abs(since) / 25), 0).sum(axis=1)
    drift, pine = (signal.lfilter([1], [1, -0.8], rng.normal(size=len(record))) for _ in range(2))
    columns = {"Susceptibility": 20 + 6 * erosion + drift, "Pine pollen (%)": 45 + 3 * pine}
    return pd.DataFrame(
        {"Mid depth (cm)": (record.depth_top + record.depth_bot) / 2, **columns}
    ).round(2)


def change_of_regime():
    scenario = Scenario(years=6000, sample_years=15, fri=90, changes=((3000, 350),))
    simulate(scenario).record.to_frame().round(1).to_csv(FOLDER / "Plover.csv", index=False)


def region():
    """In the form of the Reading Palaeofire Database, with two records that do not suit."""
    sites = simulate_network(len(_REGION), Scenario(years=3000, sample_years=15)).sites
    tables = [_archived(name, site.record) for name, site in zip(_REGION, sites, strict=True)]
    tables.append(tables[0][::8].assign(entity_name="Sedge"))
    ranks = np.minimum(tables[1]["charcoal_measurement"] // 10, 4)
    ranked = {"charcoal_measurement": ranks, "TYPE": "other", "UNIT": "ordinal scale"}
    tables.append(tables[1].assign(entity_name="Willow", **ranked)[:40])
    pd.concat(tables).to_csv(FOLDER / "archive.csv", index=False)
    places = [(site.latitude, site.longitude) for site in sites]
    listed = pd.DataFrame(places, pd.Index(_REGION, name="name"), ["latitude", "longitude"])
    listed.round(4).assign(file="archive.csv", site_in_file=_REGION).to_csv(FOLDER / "sites.csv")


def _archived(name, record):
    return pd.DataFrame(
        {
            "entity_name": name,
            "avg_depth": np.round((record.depth_top + record.depth_bot) / 200, 5),
            "sample_thickness": np.round((record.depth_bot - record.depth_top) / 100, 5),
            "original_est_age": np.round(record.midpoint).astype(int),
            "charcoal_measurement": record.count.astype(int),
            "analytical_sample_size": record.volume,
            "TYPE": "raw count",
            "UNIT": "fragments",
        }
    )


if __name__ == "__main__":
    one_core()
    change_of_regime()
    region()
