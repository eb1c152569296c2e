"""How far to trust a fit: scatter beyond the likelihood's, and whether peaks stand out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import ndimage

LEAST_SIGNAL_TO_NOISE = 3.0
_PREDICTIVE_DRAWS = 400
_SIGNIFICANCE = 0.025
_RUNNING_SAMPLES = 51
_SIGNAL_SDS = 1.645
_MAD_TO_SD = 1.4826


def scatter_check(
    rng: np.random.Generator,
    count: np.ndarray,
    mean: Float[np.ndarray, "draw sample"],
    replicate: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[float, float]:
    """Pearson's χ² over that of replicated counts, and the posterior predictive p-value.

    The replicates are Poisson, or else what `replicate` makes of some draws' means and numbers.
    """
    picked = np.linspace(0, len(mean) - 1, _PREDICTIVE_DRAWS).astype(int)
    mean = np.clip(mean[picked].T.astype(float), 1e-3, 1e15)
    drawn = replicate(mean, picked) if replicate else rng.poisson(mean).astype(float)
    observed, replicated = (
        (np.square(counts - mean) / mean).sum(axis=0)
        for counts in (count[:, None], drawn[: len(mean)])
    )
    return float(observed.mean() / replicated.mean()), float((replicated >= observed).mean())


def signal_to_noise(
    count: Float[np.ndarray, " sample"], exposure: Float[np.ndarray, " sample"]
) -> float:
    """How many noise sds the peaks lie above the noise, in the manner of Kelly et al. (2011).

    It uses no fit. Residuals from a running median are scaled by the root of the expected count;
    those above the noise's 95th percentile are signal. Gaussian noise scores about 2.4.
    """
    rate = ndimage.median_filter(
        (count + 0.5) / exposure, min(_RUNNING_SAMPLES, len(count)), mode="mirror"
    )
    expected = rate * exposure
    residual = (count + 0.5 - expected) / np.sqrt(expected)
    # Counting error alone gives an sd of one.
    spread = max(_MAD_TO_SD * float(np.median(np.abs(residual))), 1.0)
    is_signal = residual > _SIGNAL_SDS * spread
    if not is_signal.any():
        return 0.0
    noise = residual[~is_signal]
    return float((residual[is_signal].mean() - noise.mean()) / max(noise.std(), 0.9))


def scatter_words(row: Mapping[str, Any], is_poisson: bool) -> str | None:
    """From a row of the summary, if the counts fail `scatter_check`."""
    if row["dispersion_p_value"] >= _SIGNIFICANCE:
        return None
    than = "Poisson" if is_poisson else "the likelihood allows"
    return f"counts are more scattered than {than} ({row['dispersion']:.1f} times the variance)"


def signal_notes(signal: float) -> list[str]:
    if signal >= LEAST_SIGNAL_TO_NOISE:
        return []
    shown = np.floor(10 * signal) / 10
    return [
        f"Warning: peaks do not stand out from noise (signal-to-noise {shown:.1f}, below "
        f"{LEAST_SIGNAL_TO_NOISE:g}). This record may not suit peak analysis: report its CHAR, and "
        "single fires only with other evidence."
    ]
