"""Split R-hat and effective sample size, and the rule that says a run has converged.

These follow Vehtari et al. (2021). A traced fit gives them JAX's arrays. The driver gives them
NumPy's, since its number of draws changes at every check, and each shape would cost a compilation.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from jaxchar.backend import at_flags, floats, namespace, special

RHAT_LIMIT = 1.05
LEAST_ESS = 100.0
LEAST_SD = 0.02
_CACHES_IN_A_BLOCK = 16  # Fourier transforms are quicker in large blocks.

Draws = Float[Any, "chain draw quantity"]


class Diagnostics(NamedTuple):
    rhat_max: Any
    ess_min: Any

    def meets(self, min_ess: float = LEAST_ESS, max_rhat: float = RHAT_LIMIT) -> bool:
        is_mixed = self.rhat_max <= min(max_rhat, RHAT_LIMIT)
        return is_mixed and self.ess_min >= max(min_ess, LEAST_ESS)


def _halves(draws: Draws) -> Any:
    half = draws.shape[1] // 2
    return floats(namespace(draws).concatenate([draws[:, :half], draws[:, -half:]]))[0]


def split_rhat(draws: Draws) -> Float[Any, " quantity"]:
    halves, xp = _halves(draws), namespace(draws)
    length = halves.shape[1]
    within, between = halves.var(axis=1, ddof=1).mean(axis=0), halves.mean(axis=1).var(0, ddof=1)
    return xp.sqrt((length - 1) / length + between / xp.maximum(within, 1e-300))


def effective_size(draws: Draws) -> Float[Any, " quantity"]:
    """From split chains, with Geyer's initial monotone sequence."""
    halves, xp = _halves(draws), namespace(draws)
    (chains, length, _), fourier = halves.shape, fft if xp is np else xp.fft
    means, padded = halves.mean(axis=1, keepdims=True), fft.next_fast_len(2 * length)
    spectrum = xp.square(xp.abs(fourier.rfft(halves - means, padded, axis=1))).mean(axis=0)
    covariance = fourier.irfft(spectrum, padded, axis=0)[:length] / length
    within = covariance[:1] * length / (length - 1)
    total = covariance[:1] + means.var(axis=0, ddof=1)
    correlation = 1 - (within - covariance[1 : length // 2 * 2]) / xp.maximum(total, 1e-300)
    even, odd = xp.concatenate([xp.ones_like(total), correlation[1::2]]), correlation[::2]
    pairs = xp.minimum.accumulate(xp.maximum(even + odd, 0), axis=0)
    time = 2 * pairs.sum(axis=0) - 1
    return chains * length / xp.maximum(time, float(1 / np.log10(chains * length)))


def ranks(values: Any) -> Any:
    """From 1, with ties averaged, as `scipy.stats.rankdata` gives; that is slow to import."""
    xp = namespace(values)
    ordered = xp.sort(values, axis=None)
    ends = xp.searchsorted(ordered, values) + xp.searchsorted(ordered, values, "right")
    return xp.where(xp.isnan(ordered[-1]), xp.nan, (ends + 1) / 2)


def rank_rhat(draws: Float[Any, "chain draw"]) -> Any:
    """The larger of the rank-normalised R-hats of the draws and of their spread."""
    xp = namespace(draws)
    both = xp.stack([ranks(draws), ranks(xp.abs(draws - xp.median(draws)))], axis=-1)
    return split_rhat(special(xp).ndtri((both - 3 / 8) / (draws.size + 1 / 4))).max()


def by_quantity(p_fire: Draws) -> tuple[Float[Any, " quantity"], Float[Any, " quantity"]]:
    """R-hat and ESS. Where the sd is 0.02 or less, they are 1 and the number of draws."""

    def of(quantities: Any) -> tuple[Any, Any]:
        draws = p_fire[..., quantities]
        return split_rhat(draws), effective_size(draws)

    xp, draws = namespace(p_fire), p_fire[..., 0].size
    varies = ~(p_fire.std(axis=(0, 1)) <= LEAST_SD)
    rhat, size = at_flags(of, varies, draws // _CACHES_IN_A_BLOCK + 1)
    return xp.where(varies, rhat, 1), xp.where(varies, size, draws)


def diagnose(p_fire: Draws, scalars: Iterable[Float[Any, "chain draw"]]) -> Diagnostics:
    """The worst R-hat and the least ESS.

    P(fire) counts wherever its sd exceeds 0.02; `scalars` add their rank-normalised R-hat.
    """
    xp, (rhat, size) = namespace(p_fire), by_quantity(p_fire)
    worst = xp.stack([*map(rank_rhat, scalars), rhat.max()]).max()
    checked = worst, size.min(initial=p_fire[..., 0].size)
    return Diagnostics(*map(float, checked)) if xp is np else Diagnostics(*checked)


def worst(diagnostics: Iterable[Diagnostics]) -> Diagnostics:
    rhats, sizes = zip(*diagnostics, strict=True)
    return Diagnostics(float(np.max(rhats)), float(np.min(sizes)))
