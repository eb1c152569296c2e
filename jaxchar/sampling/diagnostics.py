"""Split R-hat and effective sample size, and the rule that says a run has converged.

These follow Vehtari et al. (2021). A traced fit gives them JAX's arrays. The driver gives them
NumPy's, since its number of draws changes at every check, and each shape would cost a compilation.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from jaxchar.backend import floats, namespace, special

RHAT_LIMIT = 1.05
LEAST_ESS = 100.0
LEAST_SD = 0.02
_BLOCK = 256

Draws = Float[Any, "chain draw quantity"]


class Diagnostics(NamedTuple):
    rhat_max: float
    ess_min: float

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


def effective_size(draws: Draws, *, as_stan: bool = False) -> Float[Any, " quantity"]:
    """From split chains, with Geyer's initial monotone sequence. Stan's ends half a pair later."""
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
    time = 2 * pairs.sum(axis=0) - 1 + (_last_half_pair(even, odd, pairs) if as_stan else 0)
    return chains * length / xp.maximum(time, float(1 / np.log10(chains * length)))


def _last_half_pair(even: Any, odd: Any, pairs: Any) -> Any:
    xp = namespace(pairs)
    kept, columns = (pairs > 0).sum(axis=0), xp.arange(pairs.shape[1])
    least, lag = pairs[kept - 1, columns], even[xp.minimum(kept, len(pairs) - 1), columns]
    at_the_end = xp.where(least < lag + odd[-1], -least / 2, -lag)
    return xp.where(kept == len(pairs), at_the_end, xp.where(lag > least, 1.5 * least, lag.clip(0)))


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


def by_quantity(
    p_fire: Draws,
) -> tuple[Float[np.ndarray, " quantity"], Float[np.ndarray, " quantity"]]:
    """R-hat and ESS. Where the sd is 0.02 or less, they are 1 and the number of draws."""
    rhat, size = np.ones(p_fire.shape[-1]), np.full(p_fire.shape[-1], float(p_fire[..., 0].size))
    for start in range(0, p_fire.shape[-1], _BLOCK):
        block = p_fire[..., start : start + _BLOCK]
        varies = np.flatnonzero(~(block.std(axis=(0, 1), dtype=float) <= LEAST_SD))
        if len(varies):
            block = block[..., varies]
            rhat[start + varies], size[start + varies] = split_rhat(block), effective_size(block)
    return rhat, size


def diagnose(p_fire: Draws, scalars: Iterable[Float[np.ndarray, "chain draw"]]) -> Diagnostics:
    """The worst R-hat and the least ESS.

    P(fire) counts wherever its sd exceeds 0.02; `scalars` add their rank-normalised R-hat.
    """
    rhat, size = by_quantity(p_fire)
    rhats = [*map(rank_rhat, scalars), rhat.max()]
    return Diagnostics(float(np.max(rhats)), float(size.min(initial=p_fire[..., 0].size)))


def worst(diagnostics: Iterable[Diagnostics]) -> Diagnostics:
    rhats, sizes = zip(*diagnostics, strict=True)
    return Diagnostics(float(np.max(rhats)), float(np.min(sizes)))
