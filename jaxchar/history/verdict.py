"""What a record can bear: the one verdict, for every method.

It rests on the samples and on the list of episodes, and on no fit. `is_noise`, `is_too_coarse` and
`has_too_few_pieces` take NumPy's arrays or JAX's.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from jaxchar.backend import namespace
from jaxchar.notes import Note, warning
from jaxchar.records import Record
from jaxchar.records.record import lone_extremes, tamed, why_too_coarse

FIRES, FEW_FIRES, TOO_COARSE, NOISE = "fires", "few fires", "too coarse", "noise"
LEAST_FIRES = 3

_RUNNING_SAMPLES, _NEIGHBOURING_SAMPLES = 51, 11
_SIGNAL_SDS, _MAD_TO_SD, _MEDIAN_CHI_SQUARE = 1.645, 1.4826, 0.455
# Gaussian noise scores 2.4. Skewed noise reaches 4, where weak real peaks lie too, so there a
# record must also show that its peaks last for more than a sample, as mixing makes them.
_LEAST_SIGNAL, _CLEAR_SIGNAL, _LEAST_PERSISTENCE = 3.1, 4.0, 2.5
_CLEAR_CORRELATION = 0.25  # Enough in a short record, which could never reach those errors.
_UNMISTAKABLE_SDS = 12.0
_FAR_LAGS = (4, 5, 6, 7)

_COARSE_YEARS, _COARSE_SHARE_OF_FRI = 30.0, 0.1
_LEAST_PIECES, _PIECES_IN_A_PEAK = 100, 5
# Between neighbouring samples, 42 real cores of counts vary a median of 3.4 times as much as
# counting alone would make them.
_USUAL_DISPERSION = 3.0
_OFTEN_EMPTY = 0.2

BySample = Float[Any, " sample"]


def piece_size(record: Record) -> float:
    """The amount that stands for one piece. If none were counted, it is found from the scatter."""
    if record.measure == "count":
        return 1.0
    amount, exposure = record.count, record.exposure
    both, share = amount[1:] + amount[:-1], exposure[1:] / (exposure[1:] + exposure[:-1])
    some = both > 0
    squares = np.square(amount[1:] - share * both)[some] / (both * share * (1 - share))[some]
    size = np.median(squares) / _MEDIAN_CHI_SQUARE / _USUAL_DISPERSION
    if (amount == 0).mean() > _OFTEN_EMPTY:  # Then the least amounts are single pieces.
        size = max(size, np.quantile(amount[amount > 0], 0.1))
    if record.pieces is not None:
        size = max(size, amount.sum() / max(record.pieces.sum(), 1))
    return float(max(size, amount.mean() / 1e4))  # Even if most neighbours are equal.


def as_pieces(record: Record) -> tuple[BySample, BySample]:
    """Each sample's pieces, and the exposure by which they give its CHAR, with nothing absurd."""
    record = tamed(record)
    size = piece_size(record)
    return record.count / size, record.exposure / size


def counted_pieces(record: Record) -> tuple[BySample, BySample]:
    """As `as_pieces`, but the real ones, if they were counted beside their areas."""
    return as_pieces(record) if record.pieces is None else (record.pieces, tamed(record).exposure)


def _residuals(
    count: BySample, exposure: BySample, width: int = _RUNNING_SAMPLES
) -> tuple[BySample, Any]:
    """From a running median, over the root of the expected count; and their robust sd."""
    xp = namespace(count, exposure)
    expected = _running_median((count + 0.5) / exposure, min(width, len(count))) * exposure
    residual = (count + 0.5 - expected) / xp.sqrt(expected)
    # Counting error alone gives an sd of one.
    return residual, xp.maximum(_MAD_TO_SD * xp.median(xp.abs(residual)), 1.0)


def _running_median(values: BySample, width: int) -> BySample:
    xp = namespace(values)
    if xp is np:
        return scipy.ndimage.median_filter(values, width, mode="mirror")
    near = np.arange(len(values))[:, None] + np.arange(width)
    return xp.sort(xp.pad(values, width // 2, mode="reflect")[near], axis=1)[:, width // 2]


def signal_to_noise(count: BySample, exposure: BySample) -> Any:
    """How many noise sds the peaks lie above the noise, in the manner of Kelly et al. (2011).

    Residuals above the noise's 95th percentile are signal.
    """
    xp, (residual, spread) = namespace(count, exposure), _residuals(count, exposure)
    is_signal = residual > _SIGNAL_SDS * spread
    if xp is np and not is_signal.any():
        return 0.0
    gap = residual.mean(where=is_signal) - residual.mean(where=~is_signal)
    ratio = gap / xp.maximum(residual.std(where=~is_signal), 0.9)
    return float(ratio) if xp is np else xp.where(is_signal.any(), ratio, 0)


def _persistence(residual: BySample) -> Any:
    """The correlation of neighbours, in standard errors, less what a slow trend gives any lag."""
    xp = namespace(residual)
    centred = xp.clip(residual, -3, 3)
    centred -= centred.mean()
    near, *far = ((centred[lag:] * centred[:-lag]).sum() for lag in (1, *_FAR_LAGS))
    excess = near - xp.maximum(sum(far) / len(far), 0)
    return excess / (xp.square(centred).sum() + 1e-9) * len(residual) ** 0.5


def is_noise(count: BySample, exposure: BySample) -> Any:
    signal, (residual, spread) = signal_to_noise(count, exposure), _residuals(count, exposure)
    needed = min(_LEAST_PERSISTENCE, _CLEAR_CORRELATION * len(count) ** 0.5)
    is_fleeting = _persistence(residual / spread) < needed
    is_weak = (signal < _LEAST_SIGNAL) | ((signal < _CLEAR_SIGNAL) & is_fleeting)
    # Where the slicing is uneven, a long window can be mostly a brief, rich stretch far away.
    near, near_spread = _residuals(count, exposure, _NEIGHBOURING_SAMPLES)
    is_plain = residual.max() < _UNMISTAKABLE_SDS * spread
    return is_weak & is_plain & (near.max() < _UNMISTAKABLE_SDS * near_spread)


def shows_only_noise(record: Record) -> bool:
    """But for any lone extreme."""
    return bool(is_noise(*counted_pieces(record)))


def is_too_coarse(record: Record, mean_interval: Any) -> Any:
    """Whether the interval between episodes would follow the slicing."""
    years = float(np.median(record.duration))
    is_crowded = (years > _COARSE_YEARS) & (years > _COARSE_SHARE_OF_FRI * mean_interval)
    return is_crowded | bool(why_too_coarse(record))


def has_too_few_pieces(count: BySample) -> Any:
    return (count.sum() < _LEAST_PIECES) | ((count >= _PIECES_IN_A_PEAK).sum() < 2)


class Bearing(NamedTuple):
    """The verdict; and if there can be no FRI, why not, with the code of its warning."""

    verdict: str
    why_no_fri: str = ""
    code: str = ""

    def notes(self, is_as_published: bool) -> list[Note]:
        if not self.why_no_fri:
            return []
        if is_as_published and self.code != "no-fri":
            so = "The results stand as this analysis gives them, but do not rely on them."
        elif self.verdict == NOISE:
            so = (
                "So no episode but a known fire is listed, and no fire return interval is given. "
                "Report the CHAR alone."
            )
        else:
            so = "So no fire return interval is given. Report the CHAR and any episodes alone."
        return [warning(self.code, f"{self.why_no_fri}. {so}")]


def judge(record: Record, episodes: int, mean_interval: float) -> Bearing:
    """`mean_interval` is that between the listed episodes, or NaN."""
    pieces, _ = counted_pieces(record)
    years = max(np.median(record.duration), 1)
    if shows_only_noise(record):
        if len(lone_extremes(record)):
            return Bearing(FEW_FIRES, "no peak but one lone sample stands out from noise", "noise")
        why = (
            "peaks do not stand out from noise (a fire in nearly every "
            f"{years:,.0f}-year sample would look the same)"
        )
        return Bearing(NOISE, why, "noise")
    if is_too_coarse(record, mean_interval):
        spacing = why_too_coarse(record) or f"samples span {years:,.0f} years"
        why = f"{spacing}, which is too coarse to tell close fires apart"
        return Bearing(TOO_COARSE, why, "too-coarse")
    if has_too_few_pieces(pieces):
        why = (
            f"the record holds too few pieces to show its fires: {pieces.sum():,.0f} in all, and "
            f"at most {pieces.max():,.0f} in a sample"
        )
        return Bearing(FEW_FIRES, why, "few-pieces")
    if np.isnan(mean_interval):
        causes = {0: "no fire was found", 1: "only one fire was found"}
        why = causes.get(episodes, "no two fires lie in one unbroken stretch")
        return Bearing(FEW_FIRES, why, "no-fri")
    return Bearing(FIRES if episodes >= LEAST_FIRES else FEW_FIRES)
