"""Knots evenly spaced in years, and farther apart only where the samples force it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_LEAST_KNOTS = 4


class Knots(NamedTuple):
    """`places` are their ages; None puts them at equally spaced quantiles of the samples."""

    number: int
    places: Float[np.ndarray, " knot"] | None = None


def by_years(
    ages: Float[np.ndarray, " sample"], years: float, least_samples: int, number: int | None
) -> Knots:
    """`years` or `least_samples` apart, whichever is more. A `number` spreads that many alike."""
    position = np.r_[0, np.cumsum(np.minimum(np.diff(ages) / years, 1 / least_samples))]
    number = number or max(_LEAST_KNOTS, round(position[-1]) + 1)
    return Knots(number, np.interp(np.linspace(0, position[-1], number), position, ages))
