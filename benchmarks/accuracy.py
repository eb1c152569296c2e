"""The spline on each set of records."""

from collections import Counter

import numpy as np

import jaxchar
from benchmarks import scoring
from benchmarks.common import RESULTS, fit_quality, timed
from benchmarks.scoring import FOLDERS


def _fit(name, device):
    result, seconds = timed(jaxchar.fit, scoring.records(name), device=device, draws=False)
    for table in ("summary", "fires", "penalties"):
        result.tables[table].to_csv(RESULTS / f"{name}_spline_{table}.csv", index=False)
    return result, fit_quality(result, seconds)


def _notes(result):
    """How many records get each kind of note."""
    records = result.run["records"].values()
    return Counter(code for about in records for code in {note.code for note in about["notes"]})


def cores_spline(device):
    """Convergence, mapped fires and warnings."""
    result, measured = _fit("cores", device)
    return measured | {"mapped": scoring.mapped_scores(result.fires), "notes": _notes(result)}


def chopper_spline(device):
    """The paper's own lake by default, with three seeds."""
    record, seeds = jaxchar.read_record(FOLDERS["yukon"] / "CP_charData.csv"), []
    for seed in (0, 1, 2):
        result = jaxchar.fit(record, seed=seed, device=device)
        seeds.append((len(result.fires), (result.fires["age"] - 802).abs().min(), result.converged))
    fires, apart, converged = np.transpose(seeds)
    return {
        "least": fires.min(),
        "most": fires.max(),
        "apart": apart.max(),
        "converged": converged.sum(),
    }


def _plume(name, device):
    result, measured = _fit(name, device)
    scores = scoring.fire_scores(name, result.fires)
    return measured | {"scores": scores, "fri": scoring.fri_scores(name, result.summary)}


def typical_spline(device):
    return _plume("typical", device)


def wide_spline(device):
    return _plume("wide", device)
