"""Pulses of charcoal over a drifting background, as a hidden Markov model on a grid.

An amount, such as an area, is the sum of an uncounted number of pieces. It is zero as often as
that number is, and otherwise lognormal with the sum's mean and variance. Where the pieces were
counted too, the amount adds only their mean size, so one large piece weighs as one piece.

Every density here takes the log of the mean, and `size` is the negative binomial's.

The state is the background's level b and the *store* s: charcoal from pulses that has yet to
settle, in years of background. From the oldest slice to the youngest, in a slice of Δ years:

    b      drifts as a random walk in the log, and now and then steps to any level
    s      gains Poisson(Δ / pulse_years) pulses of lognormal size, at one place u in the slice
    f    = 1 − exp(−(1 − u) Δ / τ) of the store settles; u = 0 if no pulse came
    the slice's charcoal has the mean exposure × b × (1 + f s / Δ): see `log_emission`

τ is `decay_years` plus the years in `mixing_mm` of sediment. A pulse that comes late in a slice
leaves most of its charcoal in the next, so a peak can rise over two samples.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray, contract, pad_rows, wanted_size

# Large pieces fall near their fire, so pulses bring larger ones than the background does.
_PULSE_PIECE_RATIO = 1.5
_SLICE_SIZE_VARIANCE = 0.1  # Of the log mean size, however many pieces share a slice.

_LOG_BACKGROUND_BOUNDS = (-5.0, 2.5)  # About the record's mean rate.
_STORE_BOUNDS_YEARS = (0.5, 10_000.0)
_MOST_PULSES_IN_A_SLICE = 6
# Counts in the thousands would otherwise be sharper than the grid's levels.
LEAST_SCATTER = 0.15


def _count_deviance(count: ArrayLike, size: ArrayLike, log_mean: Array) -> Array:
    """The log probability of a count, less `_count_peak`.

    It is small wherever it matters, so float32 is enough for any count.
    """
    reference = jnp.maximum(count, 1)
    log_ratio = log_mean - jnp.log(reference)
    pooled = jnp.log((size + reference * jnp.exp(log_ratio)) / (size + reference))
    terms = count * (log_ratio - pooled) - size * pooled
    # Beyond this the two logs cancel in float32, and 1 / mean is the small quantity instead.
    inverse = jnp.log1p(size * jnp.expm1(-log_ratio) / (size + reference))
    return jnp.where(jnp.greater(count, size), -inverse * count - size * pooled, terms)


def _count_peak(count: ArrayLike, size: ArrayLike) -> Array:
    """The log probability of a count under a mean of that count, or of 1 if it is 0."""
    mean = jnp.maximum(count, 1)
    ways = -special.betaln(size, count + 1) - jnp.log(size + count)
    return ways - size * jnp.log1p(mean / size) - count * jnp.log1p(size / mean)


def _log_lognormal(amount: ArrayLike, log_mean: Array, variance: Array) -> Array:
    log_amount = jnp.log(jnp.where(jnp.greater(amount, 0), amount, 1))
    deviation = log_amount - log_mean + variance / 2
    return -(deviation**2 / variance + jnp.log(2 * math.pi * variance)) / 2 - log_amount


def log_amount_density(
    amount: ArrayLike, size: ArrayLike, log_mean: Array, piece_size: ArrayLike, piece_cv2: float
) -> Array:
    """Pieces have a mean size of `piece_size`, and a squared CV of `piece_cv2`."""
    pieces = jnp.exp(log_mean - jnp.log(piece_size))
    log_none = -jnp.log1p(pieces / size) * size
    some = -jnp.expm1(log_none)
    variance = jnp.log(some * (1 + 1 / size + (1 + piece_cv2) / pieces))
    positive = jnp.log(some) + _log_lognormal(amount, log_mean - jnp.log(some), variance)
    return jnp.where(jnp.greater(amount, 0), positive, log_none)


def log_size_density(
    amount: ArrayLike, pieces: ArrayLike, log_piece_size: Array, piece_cv2: float
) -> Array:
    """Of the amount, given how many pieces make it up."""
    number = jnp.maximum(pieces, 1)
    variance = jnp.log1p(piece_cv2 / number) + _SLICE_SIZE_VARIANCE
    density = _log_lognormal(amount, log_piece_size + jnp.log(number), variance)
    return jnp.where(jnp.greater(amount, 0) & jnp.greater(pieces, 0), density, 0)


class PulseParameters(NamedTuple):
    """The defaults are pooled over 26 real cores by `scripts/pool_pulse_parameters.py`.

    Attributes:
        pulse_years: Mean years between pulses, of any size: one number, or one for each slice.
        size_years: Median size of a pulse, in years of background.
        size_sd: Standard deviation of the log size.
        decay_years: Mean delay before a pulse's charcoal settles.
        mixing_mm: Mean distance over which mixing then spreads it.
        drift: Standard deviation of the log background's change in 1,000 years.
        step_years: Mean years between steps of the background.
        patch_mm: Scatter beyond Poisson: a slice h mm thick has a squared CV of `patch_mm / h`.
        piece_size: For amounts that are not counts, the mean amount in one piece.
    """

    pulse_years: ArrayLike = 15.0
    size_years: ArrayLike = 13.0
    size_sd: ArrayLike = 1.2
    decay_years: ArrayLike = 0.8
    mixing_mm: ArrayLike = 1.9
    drift: ArrayLike = 2.0
    step_years: ArrayLike = 900.0
    patch_mm: ArrayLike = 0.45
    piece_size: ArrayLike = 1.0


@dataclass(frozen=True)
class PulseGrid:
    """How many levels of background and of store, and how many places within a slice.

    Attributes:
        backgrounds, stores, places: More are more exact, and slower.
    """

    backgrounds: int = 26
    stores: int = 32
    places: int = 2

    @property
    def log_background(self) -> Float[np.ndarray, " background"]:
        """The levels, about the record's mean rate."""
        return np.linspace(*_LOG_BACKGROUND_BOUNDS, self.backgrounds)

    @property
    def store(self) -> Float[np.ndarray, " store"]:
        """Empty, and then evenly in the log."""
        return np.r_[0, np.geomspace(*_STORE_BOUNDS_YEARS, self.stores - 1)]

    @property
    def place(self) -> Float[np.ndarray, " arrival"]:
        """The share of the slice that has passed. The first entry stands for no pulse."""
        return np.r_[0, (np.arange(self.places) + 0.5) / self.places]


class Slices(NamedTuple):
    """Youngest first. A gap is a slice with no exposure, and padding is one with no years.

    `amount` is a count, or an area or the like; `pieces` is then how many made it up, if known.
    """

    amount: Float[AnyArray, "*slice"]
    exposure: Float[AnyArray, "*slice"]
    years: Float[AnyArray, "*slice"]
    millimetres: Float[AnyArray, "*slice"]
    pieces: Float[AnyArray, "*slice"] | None = None


class PulsesModel(eqx.Module):
    """`mean_rate`, the amount for each unit of exposure, centres the grid of backgrounds.

    That grid reaches from 1/150 of it to 12 times it, so move it with any large change of slices.
    `piece_cv2` is the squared CV of the pieces' sizes, or None if the amounts are counts.

    Attributes:
        slices: Each one's amount, exposure, years and thickness.
    """

    slices: Slices
    mean_rate: Float[ArrayLike, ""]
    grid: PulseGrid = eqx.field(static=True, default=PulseGrid())
    piece_cv2: float | None = eqx.field(static=True, default=None)


def make_pulses_model(
    amount: ArrayLike,
    exposure: ArrayLike,
    years: ArrayLike,
    millimetres: ArrayLike,
    *,
    grid: PulseGrid | None = None,
    piece_cv2: float | None = None,
    pieces: ArrayLike | None = None,
    size: int | None = None,
) -> PulsesModel:
    """From each slice's values, youngest first. It can be traced.

    Args:
        amount: A count, or an area or the like. A slice with no exposure is a gap.
        millimetres: Each slice's thickness.
        piece_cv2: The squared CV of a piece's size, if amounts are not counts.
    """
    if pieces is not None and piece_cv2 is None:
        raise ValueError("pieces go with amounts that are not counts: give piece_cv2 too.")
    columns = [amount, exposure, years, millimetres]
    if pieces is not None:
        columns.append(pieces)
    slices = Slices(*(1.0 * (c if isinstance(c, Array) else np.asarray(c)) for c in columns))
    if size is not None:
        size = wanted_size(len(slices.amount), False, size, "size")
        slices = jax.tree.map(lambda column: pad_rows(column, size), slices)
    added = 0.5 if piece_cv2 is None else 1e-20  # So that a record of zeros has a grid too.
    mean_rate = (slices.amount.sum() + added) / slices.exposure.sum()
    return PulsesModel(slices, mean_rate, grid or PulseGrid(), piece_cv2)


def start_probability(grid: PulseGrid) -> Float[Array, "background store"]:
    """Any background, and a store that is empty or holds the remains of a small pulse."""
    store = np.exp(-grid.store / 20) * np.gradient(grid.store)
    return jnp.asarray(np.outer(np.ones(grid.backgrounds), store) / grid.backgrounds / store.sum())


def background_transition(
    grid: PulseGrid, parameters: PulseParameters, years: Float[AnyArray, ""]
) -> Float[Array, "background background"]:
    """The exact exponential of a reflected walk's generator, whose eigenvectors are cosines."""
    levels = grid.backgrounds
    angle = np.pi * np.arange(levels) / levels
    modes = np.cos(np.outer(np.arange(levels) + 0.5, angle))
    modes /= np.linalg.norm(modes, axis=0)
    spacing = grid.log_background[1] - grid.log_background[0]
    variance = jnp.square(parameters.drift) * years / 1000
    damping = jnp.exp(-variance * jnp.asarray((1 - np.cos(angle)) / spacing**2))
    walk = contract("ik,k,jk->ij", jnp.asarray(modes), damping, jnp.asarray(modes))
    steps = -jnp.expm1(-years / parameters.step_years)
    return (1 - steps) * jnp.maximum(walk, 0) + steps / levels


def pulse_powers(grid: PulseGrid, parameters: PulseParameters) -> Float[Array, "n store store"]:
    """The store's transition under 1, 2, 3 ... pulses, each rounded to the nearest level."""
    store = grid.store
    edges = np.r_[store[1] / 2, np.sqrt(store[1:-1] * store[2:])]
    needed = edges[None] - store[:, None]
    log_needed = jnp.asarray(np.log(np.where(needed > 0, needed, 1)))
    beyond = special.ndtr((jnp.log(parameters.size_years) - log_needed) / parameters.size_sd)
    beyond = jnp.pad(
        jnp.where(needed > 0, beyond, 1), ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0))
    )
    powers = [jnp.maximum(beyond[:, :-1] - beyond[:, 1:], 0)]
    for _ in range(_MOST_PULSES_IN_A_SLICE - 1):
        powers.append(contract("ij,jk->ik", powers[-1], powers[0]))
    return jnp.stack(powers)


def arrival_transition(
    powers: Float[Array, "n store store"], parameters: PulseParameters, years: Float[AnyArray, ""]
) -> tuple[Float[Array, ""], Float[Array, "store store"]]:
    """The chance of no pulse, and the joint chance of some pulse and of each new store."""
    expected = years / parameters.pulse_years
    number = np.arange(1, len(powers) + 1)
    log_factorial = jnp.asarray([math.lgamma(n + 1) for n in number])
    weight = jax.nn.softmax(jnp.log(expected) * jnp.asarray(1.0 * number) - log_factorial)
    return jnp.exp(-expected), -jnp.expm1(-expected) * contract("n,nij->ij", weight, powers)


def settled_share(
    grid: PulseGrid, parameters: PulseParameters, slice_: Slices
) -> Float[Array, " arrival"]:
    delay = parameters.decay_years / slice_.years + parameters.mixing_mm / slice_.millimetres
    return -jnp.expm1(-jnp.asarray(1 - grid.place) / delay)


def settling_transition(
    grid: PulseGrid, settled: Float[Array, " arrival"]
) -> Float[Array, "arrival store store"]:
    """What is left is shared between the two nearest levels, so that no charcoal is lost."""
    store = grid.store
    left = ((1 - settled)[:, None] * jnp.asarray(store)[None])[..., None]
    level, below, above = (
        jnp.asarray(values)[None, None]
        for values in (store, np.r_[1, np.diff(store)], np.r_[np.diff(store), 1])
    )
    return jnp.maximum(1 - jnp.maximum((level - left) / below, (left - level) / above), 0)


def log_emission(
    model: PulsesModel,
    parameters: PulseParameters,
    slice_: Slices,
    settled: Float[Array, " arrival"],
) -> Float[Array, "arrival background store"]:
    """The log density of the slice's charcoal in each state, less `log_emission_peak`."""
    grid, size = model.grid, _negative_binomial_size(parameters, slice_)
    excess = (settled[:, None] * jnp.asarray(grid.store)[None] / slice_.years)[:, None]
    is_counted = slice_.exposure > 0
    log_scale = jnp.log(model.mean_rate * jnp.where(is_counted, slice_.exposure, 1))
    log_background = (log_scale + jnp.asarray(grid.log_background))[None, :, None]
    log_mean = log_background + jnp.log1p(excess)
    if model.piece_cv2 is None:
        terms = _count_deviance(slice_.amount, size, log_mean)
    elif slice_.pieces is None:
        terms = log_amount_density(
            slice_.amount, size, log_mean, parameters.piece_size, model.piece_cv2
        )
    else:
        larger = jnp.log1p(excess) - jnp.log1p(excess / _PULSE_PIECE_RATIO)
        log_size = jnp.log(parameters.piece_size) + larger
        terms = _count_deviance(slice_.pieces, size, log_mean - log_size)
        terms += log_size_density(slice_.amount, slice_.pieces, log_size, model.piece_cv2)
    return jnp.where(is_counted, terms, 0)


def log_emission_peak(
    model: PulsesModel, parameters: PulseParameters, slices: Slices
) -> Float[Array, " slice"]:
    """The part of each slice's log density that is the same in every state."""
    count = slices.amount if model.piece_cv2 is None else slices.pieces
    if count is None:
        return jnp.zeros_like(slices.amount)
    peak = _count_peak(count, _negative_binomial_size(parameters, slices))
    return jnp.where(slices.exposure > 0, peak, 0)


def _negative_binomial_size(parameters: PulseParameters, slices: Slices) -> Float[Array, "*slice"]:
    return 1 / (jnp.asarray(parameters.patch_mm) / slices.millimetres + LEAST_SCATTER**2)
