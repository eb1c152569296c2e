"""A record as the pulses model sees it, and exact draws of its hidden history."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxchar.history.fires import capped
from jaxchar.model.arrays import gaussian_sums, pad_rows
from jaxchar.model.pulse_filter import PulseDraws, pulses_log_likelihood, sample_pulses
from jaxchar.model.pulses import PulseParameters, PulsesModel, make_pulses_model
from jaxchar.records import Record
from jaxchar.sampling.runtime.devices import Executor, GroupFunction

SMOOTHING_YEARS = 100.0
USUAL_MM_PER_YEAR = 0.4
_PATCH_LOG_SD = 0.8  # Among real cores.
_PATCH_REACH = 2.0  # In the log, on either side.
_PIECE_LOG_SD, _PIECE_REACH = 1.5, 4.0
_USUAL_PIECES = 10  # In a sample: the centre of the prior on the size of uncounted pieces.
# Areas are very unequal. Concentrations of pieces vary only as their subsamples' volumes do.
_AREA_CV2, _NUMBER_CV2 = 1.5, 0.2
_LEAST_GAP_YEARS = 1.0  # Rounding explains smaller ones.
_LEAST_PADDED_SLICES = 1024  # Padding is skipped, so most records can share one compilation.


class Sliced(NamedTuple):
    """The model's slices are the samples, at `rows`, with the gaps between them and padding."""

    model: PulsesModel
    rows: Int[np.ndarray, " sample"]

    def of_samples(self, name: str) -> Float[np.ndarray, " sample"]:
        return np.asarray(getattr(self.model.slices, name))[self.rows]


class Filtered(NamedTuple):
    """`draws` has a row for each sample."""

    record: Record
    sliced: Sliced
    draws: PulseDraws
    parameters: PulseParameters
    log_likelihood: float

    @property
    def is_finished(self) -> bool:
        """As a batch's head start: the rest of the fit needs no device."""
        return True

    @property
    def pieces(self) -> Float[np.ndarray, " sample"]:
        """As counted, or else as many as the amount implies."""
        record = self.record
        return record.count / self.piece_size if record.pieces is None else record.pieces

    @property
    def piece_size(self) -> float:
        return float(np.asarray(self.parameters.piece_size))


def smoothed_samples(record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each sample's exposure, years and millimetres, under the smoothed deposition time.

    From one sample to the next, an age model's rate is mostly rounding and interpolation, which
    would pass for pulses.
    """
    millimetres = 10 * (record.depth_bot - record.depth_top)
    if np.isnan(millimetres).any():
        millimetres = USUAL_MM_PER_YEAR * record.duration
    sums = gaussian_sums(record.midpoint, np.array([record.duration, millimetres]), SMOOTHING_YEARS)
    years = sums[0] / sums[1] * millimetres
    return record.exposure * years / record.duration, years, millimetres


def slice_record(record: Record) -> Sliced:
    exposure, years, millimetres = smoothed_samples(record)
    deposition_time = years / millimetres
    gap = record.age_top[1:] - record.age_bot[:-1]
    before = np.flatnonzero(gap > _LEAST_GAP_YEARS)
    size = max(_LEAST_PADDED_SLICES, 2 ** (len(record) + len(before) - 1).bit_length())

    def column(values: np.ndarray, in_gaps: np.ndarray | float = 0) -> np.ndarray:
        return pad_rows(np.insert(values, before + 1, in_gaps), size)

    piece_cv2 = _NUMBER_CV2 if record.unit == "pieces" else _AREA_CV2
    model = make_pulses_model(
        column(record.count),
        column(exposure),
        column(years, gap[before]),
        column(millimetres, gap[before] / deposition_time[before]),
        piece_cv2=None if record.measure == "count" else piece_cv2,
        pieces=None if record.pieces is None else column(record.pieces),
    )
    rate, rows = np.asarray(capped(record.count).sum() / exposure.sum()), np.arange(len(record))
    return Sliced(dataclasses.replace(model, mean_rate=rate), rows + np.searchsorted(before, rows))


def fitted_parameters(model: PulsesModel, pooled: PulseParameters) -> PulseParameters:
    """The record moves only its scatter and the size of its pieces, to their posterior modes.

    The rest stay as pooled: fitted to one record, they follow its slicing.
    """
    amount, exposure, *_, pieces = model.slices
    if pieces is not None:
        pooled = pooled._replace(piece_size=amount.sum() / pieces.sum())
        pooled = _at_mode(model, pooled, "piece_size", _PIECE_LOG_SD, 0.4, 0.2)
    elif model.piece_cv2 is not None:
        usual = jnp.mean(amount, where=exposure > 0) / _USUAL_PIECES
        pooled = pooled._replace(piece_size=usual)
        pooled = _at_mode(model, pooled, "piece_size", _PIECE_LOG_SD, _PIECE_REACH)
    return _at_mode(model, pooled, "patch_mm", _PATCH_LOG_SD, _PATCH_REACH)


def _scores(
    model: PulsesModel,
    start: PulseParameters,
    name: str,
    log_sd: float,
    reach: float,
    spacing: float,
) -> tuple[Array, Array]:
    """A few steps in one parameter's log, and its log posterior at each: the prior is lognormal."""

    def log_likelihood(step: Array) -> Array:
        moved = start._replace(**{name: getattr(start, name) * jnp.exp(step)})
        return pulses_log_likelihood(model, moved)

    steps = jnp.linspace(-reach, reach, 2 * math.ceil(reach / spacing) + 1)
    # Side by side, the steps share their transitions, which neither parameter affects.
    return steps, jax.vmap(log_likelihood)(steps) - jnp.square(steps / log_sd) / 2


def _at_mode(
    model: PulsesModel,
    start: PulseParameters,
    name: str,
    log_sd: float,
    reach: float,
    spacing: float = 1.0,
) -> PulseParameters:
    """The vertex of a parabola through the best of a few steps."""
    steps, score = _scores(model, start, name, log_sd, reach, spacing)
    best = jnp.clip(jnp.argmax(score), 1, len(steps) - 2)
    below, middle, above = score[best - 1], score[best], score[best + 1]
    vertex = (above - below) / (2 * jnp.maximum(2 * middle - below - above, 1e-3))
    factor = jnp.exp(steps[best] + spacing * jnp.clip(vertex, -1, 1))
    return start._replace(**{name: getattr(start, name) * factor})


@functools.cache
def _fit_and_draw(draws: int) -> GroupFunction:
    """The same function each time, so that it is compiled once."""
    return functools.partial(_fitted_draws, draws)


def _fitted_draws(
    draws: int, group: tuple[PulsesModel, UInt32[Array, " 2"]], pooled: PulseParameters
) -> tuple[PulseDraws, PulseParameters, Array]:
    model, key_data = group
    parameters = fitted_parameters(model, pooled)
    key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
    drawn = sample_pulses(key, model, parameters, draws)
    return drawn, parameters, pulses_log_likelihood(model, parameters)


def filter_records(
    records: Sequence[Record], executor: Executor, draws: int, seed: int, width: int = 1
) -> list[Filtered]:
    """Of one size, in one call, which copies of the first fill up to `width`."""
    each, key = list(map(slice_record, records)), np.random.SeedSequence(seed).generate_state(2)
    groups = [(sliced.model, key) for sliced in each]
    groups += groups[:1] * (width - len(groups))
    outputs = executor.map(_fit_and_draw(draws), groups, executor.share(PulseParameters()))
    return [
        Filtered(
            record,
            sliced,
            PulseDraws(*(values[sliced.rows] for values in drawn)),
            PulseParameters(*map(float, parameters)),
            float(log_likelihood),
        )
        for record, sliced, (drawn, parameters, log_likelihood) in zip(
            records, each, outputs, strict=False
        )
    ]
