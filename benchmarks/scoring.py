"""The shared records, and the shared scorers applied to a result."""

import importlib
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

import jaxchar
from benchmarks.common import SHARED

NOISE = ("noise", "coarse_noise")
FOLDERS = {
    "cores": SHARED / "data/cores",
    "typical": SHARED / "data/plume/typical",
    "wide": SHARED / "data/plume/wide",
    "network": SHARED / "data/plume/network",
    "simulated": SHARED / "data/simulated",
    **{
        name: SHARED / "data" / name
        for name in ("published", "measures", "biomes", "yukon", "regimes", "changes")
    },
    **{name: SHARED / "data" / name for name in NOISE},
}


def tool(name):
    if str(SHARED / "tools") not in sys.path:
        sys.path.append(str(SHARED / "tools"))
    return importlib.import_module(name)


def records(name):
    return [jaxchar.read_record(path) for path in sorted(FOLDERS[name].glob("*_charData.csv"))]


def fitted(some, model, device, **options):
    return jaxchar.fit(some, model=model, device=device, draws=False, **options)


def merged(record):
    """As if sliced twice as thick."""
    return _altered("merge_pairs", record)


def thinned(record):
    """As if half of each sample had been counted."""
    return _altered("thin_counts", record)


def _altered(name, record):
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder) / Path(record.source).name
        getattr(tool(name), name)(record.source, target)
        return jaxchar.read_record(target)


def ages_by_record(fires):
    return defaultdict(list, fires.groupby("record")["age"].agg(list).to_dict())


def matches(true, listed, record):
    tolerance = max(25, 2 * np.median(record.duration))
    return tool("score_fires").count_matches(list(true), list(listed), tolerance)


def fire_scores(name, fires):
    """F1 by scenario and pooled; for `nofire`, the number of fires."""
    true = ages_by_record(pd.read_csv(FOLDERS[name] / "true_fires.csv"))
    listed, totals = ages_by_record(fires), defaultdict(Counter)
    for record in records(name):
        pair = true[record.name], listed[record.name]
        counts = {"hits": matches(*pair, record), "listed": sum(map(len, pair))}
        for group in (record.name.rsplit("-", 1)[0], "pooled"):
            totals[group].update(counts)
    return {
        group: total["listed"] if group == "nofire" else 2 * total["hits"] / total["listed"]
        for group, total in totals.items()
    }


def fri_scores(name, summary):
    with tempfile.TemporaryDirectory() as folder:
        summary.to_csv(path := Path(folder) / "summary.csv", index=False)
        return tool("score_fri").score(FOLDERS[name], path)


def _published_peaks():
    return ages_by_record(pd.read_csv(FOLDERS["cores"] / "published_peaks.csv"))


def published_f1(fires):
    """Against their authors' own peaks, in the cores that have them."""
    true, listed = _published_peaks(), ages_by_record(fires)
    cores = [record for record in records("cores") if record.name in true]
    hits = sum(matches(true[core.name], listed[core.name], core) for core in cores)
    return 2 * hits / sum(len(true[core.name]) + len(listed[core.name]) for core in cores)


def mapped_scores(fires):
    lakes = sorted(_published_peaks())
    return tool("score_mapped").score(FOLDERS["cores"], ages_by_record(fires), lakes)
