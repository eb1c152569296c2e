"""What a record carries beside its charcoal: classes of piece, their shapes, and spliced drives."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Int
from scipy import special

from jaxchar.history.crests import held_samples
from jaxchar.history.draws import ratio
from jaxchar.records import Record

PIECES_IN_A_ROW = 30
_JEFFREYS, _LEAST_FOR_BOUNDS = 0.5, 3

SampleRanges = tuple[Int[np.ndarray, " row"], Int[np.ndarray, " row"]]
"""The first sample of each, and the one after its last."""


def table_names(record: Record) -> list[str]:
    names = ["classes", "episode_classes"] if record.classes else []
    if record.shapes is not None:
        names += ["shapes", "episode_shapes"]
    return [*names, *overlap_tables(record)]


def overlap_tables(record: Record) -> dict[str, pd.DataFrame]:
    if record.overlaps is None:
        return {}
    each, samples = record.overlaps
    return {"overlaps": each, "overlap_samples": samples.reset_index(drop=True)}


def tables(record: Record, fitted: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    made, ages = overlap_tables(record), fitted["fires"]["age"].to_numpy(float)
    youngest, oldest = held_samples(record, fitted["fires"])
    episodes = youngest, oldest + 1
    # A user may have replaced the samples, and left these as they were.
    if {len(counts) for counts in record.classes.values()} == {len(record)}:
        pieces = np.sum(list(record.classes.values()), axis=0)
        made["classes"] = _shares(record, _pooled(record, pieces))
        made["episode_classes"] = _shares(record, episodes, ages)
    if record.shapes is not None and len(record.shapes) == len(record):
        made["shapes"] = _shapes(record, _pooled(record, record.shapes[:, 0]))
        made["episode_shapes"] = _shapes(record, episodes, ages)
    return made


def _pooled(record: Record, pieces: np.ndarray) -> SampleRanges:
    """Neighbouring samples, until they hold enough pieces to say something, or meet a long gap."""
    first, held, section = [0], 0.0, record.section
    for sample, number in enumerate(pieces):
        if held >= PIECES_IN_A_ROW or section[sample] != section[first[-1]]:
            first, held = [*first, sample], 0.0
        held += number
    return np.array(first), np.r_[first[1:], len(record)].astype(int)


def _summed(values: np.ndarray, stretches: SampleRanges) -> np.ndarray:
    total = np.concatenate([0 * values[:1], np.cumsum(values, axis=0)])
    return total[stretches[1]] - total[stretches[0]]


def _placed(
    record: Record, stretches: SampleRanges, ages: np.ndarray | None
) -> dict[str, np.ndarray]:
    top, bottom = record.age_top[stretches[0]], record.age_bot[stretches[1] - 1]
    return {"age": (top + bottom) / 2 if ages is None else ages, "age_top": top, "age_bot": bottom}


def _shares(
    record: Record, stretches: SampleRanges, ages: np.ndarray | None = None
) -> pd.DataFrame:
    """With Jeffreys's binomial interval."""
    counts = {name: _summed(pieces, stretches) for name, pieces in record.classes.items()}
    total, parts = np.sum(list(counts.values()), axis=0), []
    for name, pieces in counts.items():
        share, beta = ratio(pieces, total), (pieces + _JEFFREYS, total - pieces + _JEFFREYS)
        columns = {
            "pieces": pieces.astype(int),
            "all_pieces": total.astype(int),
            "share": share,
            "lower": np.minimum(special.betaincinv(*beta, 0.025), share),
            "upper": np.maximum(special.betaincinv(*beta, 0.975), share),
        }
        parts.append(pd.DataFrame({"class": name} | _placed(record, stretches, ages) | columns))
    return pd.concat(parts, ignore_index=True)


def _shapes(
    record: Record, stretches: SampleRanges, ages: np.ndarray | None = None
) -> pd.DataFrame:
    """The mean of length over width, with Student's interval."""
    assert record.shapes is not None
    number, total, squares = _summed(record.shapes, stretches).T
    mean, enough = ratio(total, number), np.where(number >= _LEAST_FOR_BOUNDS, number, np.nan)
    error = np.sqrt(np.maximum(squares - total * mean, 0) / (enough - 1) / enough)
    reach = special.stdtrit(enough - 1, 0.975) * error
    columns = {
        "pieces": number.astype(int),
        "length_over_width": mean,
        "lower": np.maximum(mean - reach, 1),
        "upper": mean + reach,
    }
    return pd.DataFrame(_placed(record, stretches, ages) | columns)
