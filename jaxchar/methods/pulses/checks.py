"""Whether a record holds any peaks, and suits the pulses model."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxchar.methods.peaks import signal_index
from jaxchar.methods.pulses.filtering import Filtered, scatter_scores
from jaxchar.methods.pulses.options import FEW_FIRES, FIRES, NOISE, TOO_COARSE
from jaxchar.model.pulses import LEAST_SCATTER, PulseParameters, PulsesModel
from jaxchar.notes import Note, warning
from jaxchar.records import Record
from jaxchar.sampling.runtime.devices import Executor

MOST_SIGNAL_IN_NOISE, _MOST_INDEX_IN_NOISE = 3.2, 6.0
_PULSE_YEARS = (15.0, 200.0, 1e9)  # Frequent pulses, rare ones, and none.
# Thicker than the rule's simulations, and with too few between episodes for them to stand apart.
_COARSE_YEARS, _COARSE_SHARE_OF_FRI = 30.0, 0.1
_ALWAYS_COARSE_YEARS = 60.0  # A fire in most such samples looks like a long FRI.
_LEAST_FIRES = 3
_PREDICTIVE_DRAWS = 200
_SIGNIFICANCE, _LEAST_SCATTER_RATIO, _MOST_SCATTER_RATIO = 0.01, 0.5, 1.2


def log_bayes_factor(group: tuple[PulsesModel, PulseParameters], pooled: PulseParameters) -> Array:
    """For pulses against none, with the scatter summed over."""
    model, fitted = group

    def log_evidence(pulse_years: Array) -> Array:
        parameters = fitted._replace(pulse_years=pulse_years, patch_mm=pooled.patch_mm)
        return jax.nn.logsumexp(scatter_scores(model, parameters))

    *some, none = jax.lax.map(log_evidence, jnp.asarray(_PULSE_YEARS))
    return jnp.logaddexp(*some) - jnp.log(2.0) - none


def has_clear_index(through_time: Any) -> Any:
    return (through_time >= _MOST_INDEX_IN_NOISE).mean() > 0.5


def is_noise(filtered: Filtered, signal: float, executor: Executor) -> bool:
    """Both indices, and the filter itself, must say so. This alone judges the whole record."""
    if signal >= MOST_SIGNAL_IN_NOISE:
        return False
    if has_clear_index(signal_index.through_time(filtered.record)):
        return False
    group, pooled = (filtered.sliced.model, filtered.parameters), executor.share(PulseParameters())
    return bool(executor.map(log_bayes_factor, [group], pooled)[0] < 0)


def verdict(record: Record, row: Mapping[str, Any], noise: bool) -> tuple[str, list[Note]]:
    """How much the record answers, from its row of the summary; and any warning."""
    sample_years = float(np.median(record.duration))
    if noise:
        text = (
            "no peaks stand out from the scatter of the counts, so there is no sign of "
            f"local fires. Fires in most of these {sample_years:,.0f}-year samples would look the "
            "same. Report the CHAR alone; a peak is listed only if it matches --known-fires."
        )
        return NOISE, [warning("noise", text)]
    is_crowded = sample_years > _COARSE_SHARE_OF_FRI * row["mean_fri"]
    if sample_years > (_COARSE_YEARS if is_crowded else _ALWAYS_COARSE_YEARS):
        text = (
            f"samples of {sample_years:,.0f} years are too coarse to tell close fires "
            "apart, so the interval between episodes follows the slicing. Count thinner slices."
        )
        return TOO_COARSE, [warning("too-coarse", text)]
    return (FIRES if row["n_fires"] >= _LEAST_FIRES else FEW_FIRES), []


def scatter_check(rng: np.random.Generator, filtered: Filtered) -> tuple[float, float]:
    """Pearson's χ² over that of counts drawn from the fitted negative binomial, and its p-value."""
    rate = np.add(*(np.asarray(part)[:, :_PREDICTIVE_DRAWS] for part in filtered.draws[:2]))
    mean = np.clip(rate.T.astype(float) * filtered.sliced.of_samples("exposure"), 1e-3, 1e12)
    patch_mm = float(np.asarray(filtered.parameters.patch_mm))
    cv2 = patch_mm / filtered.sliced.of_samples("millimetres").astype(float) + LEAST_SCATTER**2
    drawn = rng.poisson(rng.gamma(1 / cv2, mean * cv2))
    observed, replicated = (
        (np.square(count - mean) / (mean + cv2 * mean**2)).sum(axis=1)
        for count in (filtered.record.count, drawn)
    )
    return float(observed.mean() / replicated.mean()), float((replicated >= observed).mean())


def scatter_notes(ratio: float, p_value: float) -> list[Note]:
    """A long record makes a slight misfit significant, so it must also be large."""
    if p_value < _SIGNIFICANCE and ratio > _MOST_SCATTER_RATIO:
        text = (
            f"the counts scatter more than the model allows ({ratio:.1f} times the "
            "variance), so some peaks may be noise. Check the counts and volumes for errors."
        )
    elif p_value > 1 - _SIGNIFICANCE and ratio < _LEAST_SCATTER_RATIO:
        text = (
            f"the counts are smoother than counted pieces usually are ({ratio:.2f} times "
            "the variance). If they were interpolated or averaged, fit the raw counts."
        )
    else:
        return []
    return [warning("scatter", text)]
