"""The pulses model on areas, beside the counts of the same pieces."""

import dataclasses

import numpy as np

import jaxchar
from benchmarks import scoring
from benchmarks.common import SHARED

_LOG_AREA_SD = 1.0


def _with_areas(record, rng, counted):
    """Every piece gets a lognormal area, whether or not it came from a local fire."""
    area = np.array([rng.lognormal(-3, _LOG_AREA_SD, int(n)).sum() for n in record.count])
    pieces = record.count if counted else None
    return dataclasses.replace(record, count=area, measure="area", unit="mm²", pieces=pieces)


def pulses_areas(device):
    measured, options = {}, {"model": "pulses", "device": device, "draws": False}
    for name, counted in (("areas", False), ("both", True)):
        rng = np.random.default_rng(0)
        records = [_with_areas(record, rng, counted) for record in scoring.records("wide")]
        result = jaxchar.fit(records, **options)
        measured[name] = {"f1": scoring.fire_scores("wide", result.fires)["pooled"]}

    path = SHARED / "data/forms/br_data.csv"
    both = jaxchar.read_record(path, measure="area", name="both")
    areas = dataclasses.replace(both, pieces=None, name="areas")
    result = jaxchar.fit([jaxchar.read_record(path, name="counts"), areas, both], **options)
    fires = scoring.ages_by_record(result.fires)
    measured["br_data"] = {
        row.record: {
            "fires": row.n_fires,
            "among_the_counts'": scoring.matches(fires["counts"], fires[row.record], both),
            "fri": [row.mean_fri, row.fri_lower, row.fri_upper],
        }
        for row in result.summary.itertuples()
    }
    return measured
