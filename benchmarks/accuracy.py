"""Every model on every set of records. A case's name is SET_MODEL, as in `wide_pulses`."""

import functools

import numpy as np
import pandas as pd

import jaxchar
from benchmarks import scoring
from benchmarks.common import RESULTS, fit_quality, timed
from benchmarks.scoring import FOLDERS

FINE_YEARS = 12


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
        "unlike",
        "Warning: counts",
        "the prior",
        "stand apart",
        "grid's edge",
    )
    return {kind: sum(any(kind in note for note in notes) for notes in records) for kind in kinds}


def cores(model, device):
    """Mapped fires and warnings; and the FRI's change in the cores finer than 12 years, when they
    are sliced twice as thick or half counted."""
    records = scoring.records("cores")
    result, measured = _fit("cores", records, model, device)
    measured |= {"mapped": scoring.mapped_scores(result.fires), "notes": _notes(result)}
    fine = [record for record in records if np.median(record.duration) < FINE_YEARS]
    before = result.summary.set_index("record")["mean_fri"][[record.name for record in fine]]
    for alter in (scoring.merged, scoring.thinned):
        altered, _ = _fit(alter.__name__, list(map(alter, fine)), model, device)
        change = np.abs(altered.summary["mean_fri"] / before.to_numpy() - 1).fillna(np.inf)
        measured[alter.__name__] = {
            "median": change.median(),
            "most": change.max(),
            "converged": altered.converged,
        }
    return measured


def simulated(model, device):
    result, measured = _fit("simulated", scoring.records("simulated"), model, device)
    return measured | _fire_scores("simulated", result)


def _plume(name, model, device):
    result, measured = _fit(name, scoring.records(name), model, device)
    return measured | _fire_scores(name, result) | {"fri": scoring.fri_scores(name, result.summary)}


typical, wide = (functools.partial(_plume, name) for name in ("typical", "wide"))


def _fire_scores(name, result):
    return {"scores": scoring.fire_scores(name, result.fires)}


def shifts(model, device):
    """The older zone's FRI over the younger one's, where the true FRI changes."""
    regimes = pd.read_csv(FOLDERS["typical"] / "regimes.csv", index_col="record").dropna()
    found, true = {}, regimes["fri_500m_older"] / regimes["fri_500m_younger"]
    for name, age in regimes["shift_age"].items():
        record = jaxchar.read_record(FOLDERS["typical"] / f"{name}_charData.csv")
        zones = jaxchar.fit(record, model=model, zones=[age], device=device).tables["zones"]
        found[name] = zones["mean_fri"][1] / zones["mean_fri"][0]
    right = sum(np.log(found[name]) * np.log(true[name]) > 0 for name in found)
    return {"found": found, "true": true.to_dict(), "right": int(right), "records": len(found)}


def __getattr__(case):
    name, _, model = case.partition("_")
    if name not in ("cores", "simulated", "typical", "wide", "shifts"):
        raise AttributeError(case)
    return functools.partial(globals()[name], model)
