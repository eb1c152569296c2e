"""The threshold method: against published tables, against one analysis, and against the clock."""

import statistics
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import jaxchar
from benchmarks import scoring
from benchmarks.common import SHARED, timed
from jaxchar.methods.peaks import signal_index
from jaxchar.methods.peaks.analyses import Analyser, Analysis
from jaxchar.simulation import Scenario, simulate

CORES = ("CO", "RA07", "UR15", "BB15", "CH10")
ONE_ANALYSIS = {"smoother": "median", "background_years": 500, "percentile": 0.99}
# Stated, not measured here: CharAnalysis 2.0.3 for R takes about this long on Code Lake.
R_PACKAGE_SECONDS = 1.0


def _file(core, kind):
    return SHARED / f"data/charanalysis/{core}_char{kind}.csv"


def peaks_published(device):
    """Each core with its authors' parameters; and the index that the other methods give."""
    measured = {}
    for core in CORES:
        record = jaxchar.read_record(_file(core, "Data"))
        with tempfile.TemporaryDirectory() as out:
            options = {"params": _file(core, "Params"), "report": False, "out": out}
            fires = jaxchar.fit(record, model="peaks", **options).fires
            ours = Path(out) / f"{core}_charResults.csv"
            measured[core] = scoring.tool("score_peaks").score(_file(core, "Results"), ours)
            magnitudes = pd.read_csv(ours).iloc[:, [18, 20]].to_numpy()
        theirs = pd.read_csv(_file(core, "Results"))
        age, index = (theirs.filter(regex=name).iloc[:, 0] for name in ("^age ?Top", "^SNI"))
        general = np.interp(
            age + age.diff().median() / 2, record.midpoint, signal_index.through_time(record)
        )
        measured[core] |= {
            "magnitude_ratio": np.median(fires["magnitude"] / magnitudes[magnitudes[:, 0] > 0, 1]),
            "sni_error": np.nanmedian(np.abs(general / index - 1)),
            "sni_same_side": np.mean((general > 3) == (index > 3)),
        }
    return measured | {"same": sum(measured[core]["same"] for core in CORES)}


def peaks_ensemble(device):
    """Beside one analysis: F1, and the FRI's change when real cores are sliced twice as thick."""
    cores, measured = scoring.records("cores"), {}
    for name, settings in (("ensemble", {}), ("one", ONE_ANALYSIS)):

        def fit(records, settings=settings):
            return jaxchar.fit(records, model="peaks", draws=False, **settings)

        before, after = (fit(r).summary["mean_fri"] for r in (cores, [*map(scoring.merged, cores)]))
        measured[name] = {
            "merged": (after / before - 1).abs().median(),
            "noise": len(fit(scoring.records("noise")).fires),
            **{
                folder: scoring.fire_scores(folder, fit(scoring.records(folder)).fires)["pooled"]
                for folder in ("typical", "wide", "simulated", "regimes")
            },
        }
    return measured | {
        "gain": {key: measured["ensemble"][key] - value for key, value in measured["one"].items()}
    }


def _one_analysis(record, step):
    """Four thresholds and the index, from the samples on."""
    analyses = [Analysis(step, level=level) for level in (0.95, 0.99, 0.999, 0.99)]
    return Analyser(record).run(analyses)[-1].signal_index()


def _cost(record, step, repeats=3):
    seconds = statistics.median(timed(_one_analysis, record, step)[1] for _ in range(repeats))
    tracemalloc.start()
    _one_analysis(record, step)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 1e6])


def peaks_cost(device):
    """Ten times the steps: from a longer record, and from a finer step with the same window."""
    code = jaxchar.read_record(_file("CO", "Data"))
    short, long = (simulate(Scenario(years=years)).record for years in (10_000, 100_000))
    seconds = _cost(code, 15, 21)[0]
    growth = {
        "longer": _cost(long, 10) / _cost(short, 10),
        "finer": _cost(code, 0.04) / _cost(code, 0.4),
    }
    return {"one_s": seconds, "times_r": R_PACKAGE_SECONDS / seconds} | {
        how: dict(zip(("time", "memory"), ratios, strict=True)) for how, ratios in growth.items()
    }
