"""Checks on the samples as read, which no wording of a header can get round.

Each bound lies far outside what real cores have.
"""

import datetime
import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jaxchar.notes import Note, warning
from jaxchar.records.amounts import are_whole
from jaxchar.records.columns import CHARANALYSIS_ORDER

_THINNEST_CM, _THICKEST_CM = 0.051, 24.0
_LEAST_CM3, _MOST_CM3 = 0.02, 250.0
_LEAST_PACE, _MOST_PACE = 0.1, 2000.0  # Years in a centimetre.
_LEAST_YEARS_APART = 0.1
_MOST_COUNTED, _MOST_PIECES, _LEAST_PIECES = 1e4, 1e8, 1e-3
_YEARS_OF_GRACE = 25
_MUCH_REPEATED, _MOSTLY_STRAIGHT = 0.25, 0.4
_SAYS_INTERPOLATED = re.compile(r"(?i)interpol|re-?sampl")

_Columns = Mapping[str, np.ndarray]


def warnings(
    samples: pd.DataFrame, as_given: np.ndarray, measure: str, unit: str, names: Mapping[str, str]
) -> Iterator[Note]:
    """`names` has the header behind each of charcoal, volume, depth and age."""
    columns = {name: samples[name].to_numpy(float) for name in CHARANALYSIS_ORDER}
    yield from _of_amounts(columns, measure, unit, names)
    yield from _of_places(columns, names)
    yield from _of_interpolation(columns, as_given, names)


def _of_amounts(
    samples: _Columns, measure: str, unit: str, names: Mapping[str, str]
) -> Iterator[Note]:
    count, volume = samples["count"], samples["volume"][np.isfinite(samples["volume"])]
    usual = np.median(count[count > 0])
    limit = _MOST_COUNTED if measure == "count" else _MOST_PIECES
    if unit == "pieces" and not _LEAST_PIECES <= usual <= limit:
        yield warning(
            "odd-counts",
            f"a usual sample holds {usual:,.6g} pieces, by {names['charcoal']}. Is that column a "
            "concentration or an area, or in another unit? Say which with --measure, or correct "
            "its header.",
        )
    if "volume" not in names or not len(volume):
        return
    if not _LEAST_CM3 <= np.median(volume) <= _MOST_CM3:
        yield warning(
            "odd-volumes",
            f"a usual sample is of {np.median(volume):,.6g} cm³, by {names['volume']}. Is that "
            "column in another unit, such as mm³ or litres, or is it the count?",
        )
    elif len(set(count)) <= 3 and count.min() > 0 and len(set(volume)) >= 8 and are_whole(volume):
        yield warning(
            "swapped-columns",
            f"the volumes, {names['volume']}, vary as counts do, and the counts, "
            f"{names['charcoal']}, hardly at all. Are the two swapped? Name them with --column.",
        )


def _of_places(samples: _Columns, names: Mapping[str, str]) -> Iterator[Note]:
    thickness, years = (samples[f"{q}_bot"] - samples[f"{q}_top"] for q in ("depth", "age"))
    usual, pace = np.median(thickness), np.median(years / thickness)
    apart = np.median(np.diff(samples["age_top"]))
    if usual < _THINNEST_CM:
        yield warning(
            "thin-samples",
            f"samples are only {usual:.2g} cm thick, by {names['depth']}. If the depths are in "
            "metres, use --depth-unit m.",
        )
    elif usual > _THICKEST_CM:
        yield warning(
            "thick-samples",
            f"samples are {usual:.0f} cm thick, by {names['depth']}: see --depth-unit.",
        )
    if apart < _LEAST_YEARS_APART:
        yield warning(
            "close-ages",
            f"samples are only {apart:.2g} years apart, by {names['age']}. If the ages are in "
            "thousands of years, use --age-unit ka.",
        )
    elif _THINNEST_CM <= usual <= _THICKEST_CM and not _LEAST_PACE <= pace <= _MOST_PACE:
        slip = "not in thousands of years, or the depths in metres"
        if pace < 1:
            slip = "in thousands of years, or the depths in mm"
        yield warning(
            "odd-sedimentation",
            f"a centimetre of sediment took {pace:,.6g} years, by {names['age']} and "
            f"{names['depth']}. Are the ages {slip}? See --age-unit and --depth-unit.",
        )
    today = 1950 - datetime.date.today().year
    youngest, is_whole = samples["age_top"].min(), samples["age_bot"].max() < today
    if is_whole or youngest < today - _YEARS_OF_GRACE:
        yield warning(
            "future-ages",
            f"the record lies {'wholly' if is_whole else 'partly'} in the future, up to "
            f"{1950 - youngest:.0f} CE, by {names['age']}. Check the sign and the "
            "unit of the ages (--age-unit).",
        )


def _of_interpolation(
    samples: _Columns, values: np.ndarray, names: Mapping[str, str]
) -> Iterator[Note]:
    """Even steps, with runs of one fractional value or with straight lines between values."""
    steps = np.diff(samples["age_top"])
    if are_whole(values) or np.mean(np.abs(steps / np.median(steps) - 1) < 0.01) < 0.9:
        return
    some, rises = values > 0, np.diff(values)
    kinds, times = np.unique(values[some], return_counts=True)
    repeated = np.sum((rises == 0) & some[1:]) / some.sum() - np.sum((times / some.sum()) ** 2)
    rounding = 1.5 * np.diff(kinds).min(initial=np.ptp(values) / 100)
    is_straight = np.abs(np.diff(rises)) < np.maximum(0.02 * np.abs(rises[1:]), rounding)
    is_varied = len(kinds) > len(values) / 2
    is_linear = is_varied and is_straight.mean() > _MOSTLY_STRAIGHT
    if repeated > _MUCH_REPEATED or is_linear or _SAYS_INTERPOLATED.search(names["charcoal"]):
        yield warning(
            "interpolated",
            f"the values seem to have been interpolated to steps of {np.median(steps):g} years, in "
            f"{names['charcoal']}. Its rows are then not separate samples, and any peak will look "
            "surer than it is. Fit the raw counts, or use this for trends alone.",
        )
