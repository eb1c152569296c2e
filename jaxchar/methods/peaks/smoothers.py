"""The five ways to estimate the background."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Float

from jaxchar import backend
from jaxchar.backend import Places, Rows, Series, at_every_step, dot, namespace, round_half_up
from jaxchar.errors import InputError
from jaxchar.methods.peaks.steps import without_gaps

Windows = Float[Any, "place neighbour"]
_ROBUST_PASSES, _OUTLIER_IN_MEDIANS = 5, 6
_MODE_BINS = 100


def smooth_background(char: Series, window_steps: float, smoother: str = "median") -> Series:
    """The background of CHAR on even steps. Missing steps are filled in for it, and stay NaN.

    Args:
        char: On even steps, after any transform.
    """
    if smoother not in SMOOTHERS:
        raise InputError(f"smoother must be one of {', '.join(SMOOTHERS)}, not {smoother!r}.")
    xp, [char] = namespace(char), backend.floats(char)
    smooth = SMOOTHERS[smoother](without_gaps(char), min(window_steps, len(char)))
    return xp.where(xp.isnan(char), xp.nan, smooth)


def lowess(values: Float[Any, "step *series"], span: float, trust: Series | None = None) -> Any:
    """A local line with tricube weights, through the nearest steps that have any `trust`."""
    xp, steps = namespace(values), len(values)
    width = min(int(span + 1e-9) | 1, steps)
    if width < 3:
        return values
    columns = values.reshape(steps, -1).T
    trust = xp.ones(steps, values.dtype) if trust is None else trust
    order, usable = xp.argsort(trust == 0, stable=True), (trust > 0).sum()
    is_usable = xp.arange(steps) < usable
    where = xp.where(is_usable, order, order[usable - 1]).astype(values.dtype)
    trust, columns = trust[order], columns[:, order]
    # Past each of these, the window moves on by one.
    turns = xp.where(is_usable[width:], (where[:-width] + where[width:]) / 2, xp.inf)
    turns = xp.concatenate([turns, xp.full(1, xp.inf, values.dtype)])

    def line_at(places: Places) -> Rows:
        centre = places.astype(values.dtype)
        near = xp.searchsorted(turns, centre).astype(int)[:, None] + xp.arange(width)[None]
        apart = where[near] - centre[:, None]
        reach = xp.maximum(xp.maximum(-apart[:, :1], apart[:, -1:]), 1)
        scaled = xp.abs(apart) / reach
        cube = 1 - scaled * scaled * scaled
        weight = cube * cube * cube * trust[near]
        total = xp.maximum(weight.sum(axis=1), 1e-30)
        middle = dot(weight, apart) / total
        leaning = weight * (apart - middle[:, None])
        spread = dot(leaning, apart - middle[:, None])
        # With one point that has weight, there is no slope.
        tilt = xp.where(spread > 1e-6 * total, middle / xp.maximum(spread, 1e-30), 0)
        weight = weight / total[:, None] - tilt[:, None] * leaning
        return (xp.stack([dot(weight, column[near]) for column in columns], axis=1),)

    return at_every_step(line_at, trust, width)[0].reshape(values.shape)


def robust_lowess(values: Series, span: float) -> Series:
    xp, smooth = namespace(values), lowess(values, span)
    # Where most steps are empty, the median residual is only rounding.
    least = max(2e-8, 10 * float(xp.finfo(values.dtype).eps)) * xp.abs(values).max() + 1e-30

    def improve(smooth: Series) -> Series:
        residual = xp.abs(values - smooth)
        limit = _OUTLIER_IN_MEDIANS * xp.maximum(xp.median(residual), least)
        return lowess(values, span, (1 - xp.minimum(residual / limit, 1) ** 2) ** 2)

    return backend.repeated(improve, smooth, _ROBUST_PASSES)


def _moving_mean(values: Series, span: float) -> Series:
    """An even width loses a step. At the ends the window narrows on both sides."""
    xp, steps, least = namespace(values), len(values), values.min()
    index, total = xp.arange(steps), xp.pad(xp.cumsum(values - least), (1, 0))
    reach = xp.minimum(xp.minimum(index, steps - 1 - index), max(int(span + 1e-9) - 1, 0) // 2)
    width = (2 * reach + 1).astype(values.dtype)
    return least + (total[index + reach + 1] - total[index - reach]) / width


def _moving(statistic: Callable[[Windows], Any], values: Series, span: float) -> Series:
    """The windows at the two ends stay still. The result is then smoothed by lowess."""
    xp, steps = namespace(values), len(values)
    back, half, whole = (round_half_up(length) for length in (-span / 2, span / 2, span))
    offset = xp.arange(back, half + 1)[None]

    def inner(places: Places) -> Rows:
        return (statistic(values[xp.clip(places[:, None] + offset, 0, steps - 1)]),)

    [middle], number = at_every_step(inner, values, half - back + 1), xp.arange(1, steps + 1)
    first, last = (statistic(end[None]) for end in (values[:whole], values[-whole - 1 :]))
    stepped = xp.where(number <= half, first, xp.where(number >= steps - half, last, middle))
    return lowess(stepped, span)


def _median(windows: Windows) -> Float[Any, " place"]:
    ordered, width = namespace(windows).sort(windows, axis=1), windows.shape[1]
    return (ordered[:, (width - 1) // 2] + ordered[:, width // 2]) / 2


def _mode(windows: Windows) -> Float[Any, " place"]:
    """The centre of the fullest of equal bins, or the median of tied ones."""
    xp, places = namespace(windows), len(windows)
    least = windows.min(axis=1)
    size = (windows.max(axis=1) - least) / _MODE_BINS
    position = (windows - least[:, None]) / xp.where(size > 0, size, 1)[:, None]
    cell = xp.minimum(position.astype(int), _MODE_BINS - 1)
    cell += _MODE_BINS * xp.arange(places)[:, None]
    held = backend.totals(cell.ravel(), xp.ones(cell.size, windows.dtype), places * _MODE_BINS)
    held = held.reshape(places, _MODE_BINS)
    rank = xp.cumsum((held == held.max(axis=1, keepdims=True)).astype(int), axis=1)
    low, high = ((rank < (rank[:, -1:] + more) // 2).sum(axis=1) for more in (1, 2))
    return least + size * ((low + high).astype(windows.dtype) + 1) / 2


# In the order of CharAnalysis's numbers.
SMOOTHERS: dict[str, Callable[[Series, float], Series]] = {
    "lowess": lowess,
    "robust-lowess": robust_lowess,
    "mean": _moving_mean,
    "median": lambda values, span: _moving(_median, values, span),
    "mode": lambda values, span: _moving(_mode, values, span),
}
