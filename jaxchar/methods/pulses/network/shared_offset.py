"""Lakes under the pulses model, joined by the doubt that they share and by their FRIs.

    offset_j = shared + own_j           log FRI_j ~ N(log regional FRI, σ²)

Neighbouring lakes see the same kind of fire, so their offsets err together, and that error does
not shrink as lakes are added. Only known fires and a prior inform it. Everything is on grids.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxchar.methods.pulses.offset import LOG_FRI, OFFSETS, OffsetPosterior, log_inverse_gamma
from jaxchar.methods.pulses.rule import Rule

SIGMA_PRIOR_SD = 0.8
_SHARED = OFFSETS[::4]
_STRIDE = 4
_COARSE = LOG_FRI.reshape(-1, _STRIDE).mean(axis=1)
_REGIONAL = _COARSE[(np.log(10) < _COARSE) & (np.log(30_000) > _COARSE)]
_SIGMA = np.linspace(0.05, 2.45, 25)


class Region(NamedTuple):
    """`joint` is over the shared offset, the log regional FRI and σ."""

    joint: Float[np.ndarray, "shared regional sigma"]
    lakes: list[OffsetPosterior]

    def draw(self, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, ...]:
        """The shared offset, the regional FRI and σ."""
        cells = rng.choice(self.joint.size, draws, p=self.joint.ravel())
        shared, regional, sigma = np.unravel_index(cells, self.joint.shape)
        within = rng.uniform(-0.5, 0.5, (2, draws))
        return (
            _SHARED[shared],
            np.exp(_REGIONAL[regional] + within[0] * (_REGIONAL[1] - _REGIONAL[0])),
            _SIGMA[sigma] + within[1] * (_SIGMA[1] - _SIGMA[0]),
        )


def own_offset(shared_share: float) -> Float[np.ndarray, "shared offset"]:
    """The log prior of a lake's offset at each shared one, which has that share of its variance."""
    apart = OFFSETS - np.sqrt(shared_share) * _SHARED[:, None]
    return special.log_softmax(-(apart**2) / (2 * (1 - shared_share)), axis=1)


def pool_offsets(
    lakes: Sequence[OffsetPosterior],
    given_offsets: Sequence[Float[np.ndarray, "offset fri"]],
    is_burning: Sequence[bool],
    rule: Rule,
    fri_prior: Sequence[float] | None,
) -> Region:
    """`fri_prior` replaces ours for the regional FRI. Lakes with no sign of fire do not count."""
    kernel = special.softmax(
        -0.5 * ((_COARSE - _REGIONAL[:, None, None]) / _SIGMA[:, None]) ** 2, axis=-1
    ).reshape(-1, len(_COARSE))
    weights = np.asarray(is_burning, float)
    # The usual FRIs are one prior for the region. Left in each lake's, they would count many times.
    ours = rule.log_prior(LOG_FRI)
    given_offsets = [given - w * ours for given, w in zip(given_offsets, weights, strict=True)]
    log_shared, offsets, fits = -(_SHARED**2) / 2, [], []
    for lake, given_offset in zip(lakes, given_offsets, strict=True):
        by_offset = own_offset(rule.shared_share) + lake.evidence.log_likelihood
        log_shared = log_shared + special.logsumexp(by_offset, axis=1)
        offsets.append(special.softmax(by_offset, axis=1))
        coarse = np.exp(given_offset).reshape(len(OFFSETS), -1, _STRIDE).sum(axis=-1)
        fits.append(offsets[-1] @ coarse @ kernel.T + 1e-200)
    log_fit = sum(w * np.log(fit) for w, fit in zip(weights, fits, strict=True))
    log_fit += (rule.log_prior(_REGIONAL)[:, None] - (_SIGMA / SIGMA_PRIOR_SD) ** 2 / 2).ravel()
    # Normalised at each shared offset: that the lakes agree does not say what that is.
    log_joint = log_shared[:, None] + special.log_softmax(log_fit, axis=1)
    if fri_prior is not None:
        log_prior = log_inverse_gamma(_REGIONAL, fri_prior) - rule.log_prior(_REGIONAL)
        log_joint += np.repeat(log_prior, len(_SIGMA))
    joint = special.softmax(log_joint)

    pooled = []
    for lake, given_offset, offset, fit, w in zip(
        lakes, given_offsets, offsets, fits, weights, strict=True
    ):
        from_others = offset.T @ ((joint / fit) @ kernel if w else joint.sum(axis=1)[:, None])
        if w:
            from_others = np.array([np.interp(LOG_FRI, _COARSE, row) for row in from_others])
        own = from_others * np.exp(given_offset)
        pooled.append(lake._replace(joint=own / own.sum()))
    return Region(joint.reshape(len(_SHARED), len(_REGIONAL), -1), pooled)
