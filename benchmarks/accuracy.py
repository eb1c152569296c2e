"""Every model on every set of records. A case's name is SET_MODEL, as in `wide_pulses`."""

import functools

import numpy as np

import jaxchar
from benchmarks import scoring
from benchmarks.common import RESULTS, fit_quality, timed
from benchmarks.scoring import FOLDERS


def _fit(name, records, model, device):
    result, seconds = timed(jaxchar.fit, records, model=model, device=device, draws=False)
    for table in ("summary", "fires", "penalties"):
        result.tables[table].to_csv(RESULTS / f"{name}_{model}_{table}.csv", index=False)
    return result, fit_quality(result, seconds)


def _notes(result):
    """How many records get each kind of warning, and the note about the grid's edge."""
    records = [about["notes"] for about in result.run["records"].values()]
    kinds = (
        "stand out",
        "too coarse",
        "spans centuries",
        "has sunk",
        "Warning: counts",
        "stand apart",
        "grid's edge",
    )
    return {kind: sum(any(kind in note for note in notes) for notes in records) for kind in kinds}


def cores(model, device):
    """Convergence, mapped fires and warnings."""
    result, measured = _fit("cores", scoring.records("cores"), model, device)
    return measured | {"mapped": scoring.mapped_scores(result.fires), "notes": _notes(result)}


def chopper_spline(device):
    """The paper's own lake by default, with three seeds."""
    record, found = jaxchar.read_record(FOLDERS["yukon"] / "CP_charData.csv"), []
    for seed in (0, 1, 2):
        result = jaxchar.fit(record, seed=seed, device=device)
        found.append((len(result.fires), (result.fires["age"] - 802).abs().min(), result.converged))
    fires, apart, converged = np.transpose(found)
    return {
        "least": fires.min(),
        "most": fires.max(),
        "apart": apart.max(),
        "converged": converged.sum(),
    }


def simulated(model, device):
    result, measured = _fit("simulated", scoring.records("simulated"), model, device)
    return measured | _fire_scores("simulated", result)


def _plume(name, model, device):
    result, measured = _fit(name, scoring.records(name), model, device)
    return measured | _fire_scores(name, result) | {"fri": scoring.fri_scores(name, result.summary)}


typical, wide = (functools.partial(_plume, name) for name in ("typical", "wide"))


def _fire_scores(name, result):
    return {"scores": scoring.fire_scores(name, result.fires)}


def __getattr__(case):
    name, _, model = case.partition("_")
    if name not in ("cores", "simulated", "typical", "wide"):
        raise AttributeError(case)
    return functools.partial(globals()[name], model)
