"""How well each window's noise follows its fitted normal: the Kolmogorov-Smirnov test.

SciPy's exact p-value takes longer for one record's windows than all the rest of its ensemble, so
here they are worked out together.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxchar.threshold.noise import Noise, in_windows

_CDF_PARTS = 100  # The published p-values take the normal's CDF as straight over each.
_MOST_FOR_EXACT = 140
_SURELY_APART = 18  # Of n d², where p is under 1e-15.


def goodness_of_fit(
    series: Float[np.ndarray, " step"], noise: Noise, threshold: np.ndarray, window: float
) -> Float[np.ndarray, " step"]:
    """The p-value for the values at or under each window's threshold; NaN if they do not vary."""

    def p_value(places: np.ndarray, values: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray]:
        is_noise = inside & (values <= threshold[places, None])
        ordered, number = np.sort(np.where(is_noise, values, np.nan), axis=1), is_noise.sum(axis=1)
        least, most = ordered[:, :1], np.fmax.reduce(ordered, axis=1, keepdims=True)
        mean, sd, rank = (
            noise.mean[places, None],
            noise.sd[places, None],
            np.arange(values.shape[1]),
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            along, part = np.modf((ordered - least) / (width := (most - least) / _CDF_PARTS))
            low, high = (special.ndtr((least + k * width - mean) / sd) for k in (part, part + 1))
            excess = low + along * (high - low) - rank / number[:, None]
            gap = np.fmax.reduce(np.maximum(excess, 1 / number[:, None] - excess), axis=1)
        return (np.c_[gap, number],)

    [both] = in_windows(p_value, series, window)
    return kolmogorov_p(both[:, 0], np.round(both[:, 1]).astype(int))


def kolmogorov_p(
    gap: Float[np.ndarray, " test"], number: Int[np.ndarray, " test"]
) -> Float[np.ndarray, " test"]:
    """Two-sided. Exact for small samples, and otherwise the limit with Vrbik's correction."""
    root = np.sqrt(np.maximum(number, 1))
    p = special.kolmogorov(root * gap + 1 / (6 * root) + (root * gap - 1) / (4 * root**2))
    exact = np.flatnonzero((number <= _MOST_FOR_EXACT) & (number * gap**2 < _SURELY_APART))
    order = (number[exact] * gap[exact]).astype(int) + 1
    for k in np.unique(order):
        own = exact[order == k]
        for block in np.array_split(own, -(-len(own) // 256)):
            p[block] = 1 - _below(gap[block], number[block], k)
    return np.clip(p, 0, 1)


def _below(gap: np.ndarray, number: np.ndarray, k: int) -> np.ndarray:
    """Durbin's formula: n! / nⁿ times the middle of Hⁿ, where gap = (k − h) / n."""
    size, h = 2 * k - 1, (k - number * gap)[:, None]
    lag = np.subtract.outer(np.arange(size), np.arange(size)) + 1
    matrix, powers = np.tile(1.0 * (lag >= 0), (len(gap), 1, 1)), h ** np.arange(1, size + 1)
    matrix[:, :, 0] -= powers
    matrix[:, -1] -= powers[:, ::-1]
    matrix[:, -1, 0] += np.maximum(2 * h[:, 0] - 1, 0) ** size
    matrix /= special.gamma(np.maximum(lag, 0) + 1)
    column = np.tile(np.eye(size)[:, [k - 1]], (len(gap), 1, 1))
    for bit in range(int(number.max()).bit_length()):  # By repeated squaring.
        matrix = matrix @ matrix if bit else matrix
        column = np.where((number >> bit & 1)[:, None, None], matrix @ column, column)
    return column[:, k - 1, 0] * np.exp(special.gammaln(number + 1) - number * np.log(number))
