"""Even bins of age, centred on −50 and on each multiple of their width from there."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxchar import limits
from jaxchar.errors import InputError

_ORIGIN = -50.0


class Bins(NamedTuple):
    width: float
    age: Float[np.ndarray, " bin"]

    @property
    def edges(self) -> Float[np.ndarray, " edge"]:
        return np.r_[self.age, self.age[-1] + self.width] - self.width / 2

    def holding(self, ages: np.ndarray) -> Int[np.ndarray, "*shape"]:
        """Each age's bin, which may lie beyond either end."""
        return np.floor((ages - self.age[0]) / self.width + 0.5).astype(int)


def bins_over(youngest: float, oldest: float, width: float) -> Bins:
    first, last = (np.floor((age - _ORIGIN) / width + 0.5) for age in (youngest, oldest))
    if last - first >= limits.MAX_BINS:
        raise InputError(
            f"Bins of {width:g} years from {youngest:,.0f} to {oldest:,.0f} cal yr BP are more "
            f"than the limit of {limits.MAX_BINS:,}. Widen --bin, or give --age-range."
        )
    return Bins(width, np.round(_ORIGIN + width * np.arange(first, last + 1), 9))


def rounded_up(years: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(years))
    return float(next(step * power for step in (1, 2, 5, 10) if step * power >= years * (1 - 1e-9)))
