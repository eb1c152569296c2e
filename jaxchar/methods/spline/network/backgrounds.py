"""Backgrounds over a network's whole period: each lake's, and the region's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.history.summary import labelled
from jaxchar.methods.spline.network.design import NetworkDesign
from jaxchar.model.network import NetworkModel, NetworkPosition, common_basis
from jaxchar.records import Record

LOESS_SPAN = 0.15
_MOST_POINTS = 400
_LARGEST_LOG = 200.0


def loess(x: np.ndarray, y: np.ndarray, at: np.ndarray, span: float, degree: int = 2) -> np.ndarray:
    """Cleveland's local regression with tricube weights; quadratic, as R's `loess` is."""
    nearest, fitted = min(len(x), max(int(span * len(x)), degree + 2)), np.empty(len(at))
    for i, centre in enumerate(at):
        apart = np.abs(x - centre)
        reach = max(np.partition(apart, nearest - 1)[nearest - 1], 1e-12)
        near = apart <= reach
        root_weight = (1 - (apart[near] / reach) ** 3) ** 1.5
        design = np.vander((x[near] - centre) / reach, degree + 1) * root_weight[:, None]
        fitted[i] = np.linalg.lstsq(design, y[near] * root_weight)[0][-1]
    return fitted


def background_tables(
    records: Sequence[Record], design: NetworkDesign, model: NetworkModel, position: NetworkPosition
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Posterior medians with 95% bands: a mean is useless where a lake is extrapolated.

    The loess is of the lakes' log medians, at the times that each lake has samples.
    """
    cells = np.unique(np.linspace(0, len(design.edges) - 2, _MOST_POINTS).round().astype(int))
    age = (design.edges[cells] + design.edges[cells + 1]) / 2
    from_modes = common_basis(design.edges, design.knots, cells).design_matrix() @ np.asarray(
        model.mode_coefficients
    )

    def curve(modes: Float[np.ndarray, "mode chain draw"]) -> pd.DataFrame:
        logs = np.quantile(from_modes @ modes.reshape(len(modes), -1), [0.5, 0.025, 0.975], axis=1)
        median, lower, upper = np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))
        return pd.DataFrame({"age": age, "background": median, "lower": lower, "upper": upper})

    covered = [_covers(record, age) for record in records]
    lakes = pd.concat(
        [
            labelled(curve(modes).assign(observed=seen), record.name)
            for record, modes, seen in zip(
                records, np.asarray(position.background), covered, strict=True
            )
        ],
        ignore_index=True,
    )
    seen, count = lakes[lakes["observed"]], np.sum(covered, axis=0)
    smooth = np.full(len(age), np.nan)
    smooth[count > 0] = loess(
        seen["age"].to_numpy(), np.log(seen["background"].to_numpy()), age[count > 0], LOESS_SPAN
    )
    return lakes, curve(np.asarray(position.regional)).assign(loess=np.exp(smooth), n_records=count)


def _covers(record: Record, age: np.ndarray) -> np.ndarray:
    """Whether each age lies within one of the record's sections."""
    ends = np.flatnonzero(np.diff(record.section, append=-1))
    tops = record.age_top[np.r_[0, ends[:-1] + 1]]
    return np.sum((age[:, None] >= tops) & (age[:, None] <= record.age_bot[ends]), axis=1) > 0
