"""Every option of a fit, checked in one place."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

from jaxchar import limits
from jaxchar.errors import InputError

CHOICES = {
    "preset": ("itter2017", "v0.1"),
    "likelihood": ("poisson", "negbin"),
    "model": ("spline", "pulses", "events"),
    "lake_order": ("smoothest", "name"),
    "device": ("auto", "cpu", "gpu"),
    "precision": ("float32", "float64"),
}
_WHOLE_NUMBERS = {
    "seed": (0, 2**63 - 1),
    "search_seed": (0, 2**63 - 1),
    "chains": (4, limits.MAX_CHAINS),
    "replicas": (1, limits.MAX_REPLICAS),
    "knots": (4, limits.MAX_KNOTS),
    "background_knots": (4, limits.MAX_BACKGROUND_KNOTS),
    "network_knots": (4, limits.MAX_BACKGROUND_KNOTS),
    "max_sweeps": (1, 10**9),
}
_NUMBERS = {
    "threshold": (0.0, 1.0),
    "level_sd": (0.0, math.inf),
    "min_ess": (0.0, 1e5),
    "max_rhat": (1.0, 1.05),
    "window": (0.0, 1e7),
    "cell_years": (0.0, 1e7),
    "regional_sd": (0.0, 1e3),
    "complete_since": (-1e3, 1e7),
    "local_metres": (0.0, 1e6),
}
_INCREASING_PAIRS = ("penalties", "age_range", "range_bounds", "tau_bounds")
_AGES = ("age_range", "zones")
_SPLINE_ONLY = (
    *("preset", "penalties", "foreground_grid", "background_grid", "knots", "threshold"),
    *("level_sd", "likelihood", "lake_order"),
)
_SPATIAL = ("network_knots", "cell_years", "regional_sd", "range_bounds", "tau_bounds")
_MODELS_OF = {
    **dict.fromkeys(_SPLINE_ONLY, ("spline",)),
    **dict.fromkeys(("background_knots", *_SPATIAL), ("spline", "events")),
    **dict.fromkeys(("complete_since", "local_metres"), ("pulses",)),
}


@dataclass(frozen=True)
class Settings:
    """Options of `fit` and `fit_network`. None leaves the choice to the record and the preset.

    Attributes:
        preset: `itter2017` for the paper's analysis; `v0.1` for the defaults of that version; None
            for defaults that suit any lake.
        model: `pulses`, for a list of fires and an honest FRI; `spline`, the paper's; or
            `events`, which `pulses` supersedes.
        seed: The same seed gives the same result.
        penalties: σ²_b and σ²_f on the unit time axis. Skips the grid search.
        background_grid: Values of σ²_b to search.
        foreground_grid: Values of σ²_f to search.
        knots: Number of knots of the foreground; under the preset, of the background too.
        background_knots: Number of knots of the background.
        level_sd: Prior sd of the log foreground's level; `inf` for none.
        fri_prior: Shape and scale of the mean FRI's inverse-gamma prior, in place of the
            model's own.
        threshold: The probability of fire that marks a fire: by default 0.5; a preset takes the one
            with the least CV.
        age_range: Youngest and oldest age to fit, in cal yr BP.
        zones: Ages that divide the record into zones whose FRIs are compared.
        window: Years over which fire frequency and FRI through time are averaged.
        chains: Number of independent chains.
        replicas: Number of tempered replicas in each chain.
        min_ess: Sample until the least ESS reaches this, and at least 100. The pulses model makes
            this many independent draws, and at least 1,000.
        max_rhat: Sample until the worst R-hat falls to this.
        max_sweeps: Stop here, converged or not.
        device: `auto`, `cpu` or `gpu`.
        precision: `float32` or `float64`.
        network_knots: Number of knots of a network's common spline (p*).
        cell_years: Width of the cells of a network's common time support.
        regional_sd: Prior sd of the regional log background at each knot (ψ). By default 1, or
            0.02 with the paper's preset.
        range_bounds: Least and greatest effective range in km, which bound its prior.
        tau_bounds: Bounds of the uniform prior on the sd of the lakes' intercepts (τ_b).
        complete_since: The age, in cal yr BP, since which the known fires are all the local ones.
        local_metres: A known fire is local within this distance; by default 500.
        likelihood: The spline model's: `negbin`, or `poisson` as under a preset.
        search_seed: The penalty search's own, so that `seed` does not change the penalties.
        lake_order: In the prior of a preset's network: `smoothest` first, or by `name`.
    """

    preset: str | None = None
    model: str = "spline"
    seed: int = 0
    penalties: Sequence[float] | None = None
    background_grid: Sequence[float] | None = None
    foreground_grid: Sequence[float] | None = None
    knots: int | None = None
    background_knots: int | None = None
    level_sd: float | None = None
    fri_prior: Sequence[float] | None = None
    threshold: float | None = None
    age_range: Sequence[float] | None = None
    zones: Sequence[float] | None = None
    window: float | None = None
    chains: int | None = None
    replicas: int | None = None
    min_ess: float = 100.0
    max_rhat: float = 1.05
    max_sweeps: int | None = None
    device: str = "auto"
    precision: str = "float32"
    network_knots: int | None = None
    cell_years: float | None = None
    regional_sd: float | None = None
    range_bounds: Sequence[float] | None = None
    tau_bounds: Sequence[float] | None = None
    complete_since: float | None = None
    local_metres: float | None = None
    likelihood: str | None = None
    search_seed: int = 2017
    lake_order: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))
        for name, models in _MODELS_OF.items():
            if getattr(self, name) is not None and self.model not in models:
                raise InputError(
                    f"{name} applies to the {models[0]} model, not to model {self.model}."
                )
        if self.lake_order and not self.preset:
            raise InputError("lake_order applies to a preset: the default prior has no order.")
        cells = len(self.background_grid or range(5)) * len(self.foreground_grid or range(5))
        if cells > limits.MAX_GRID_CELLS:
            raise InputError(f"The grid has more than the limit of {limits.MAX_GRID_CELLS} cells.")

    def describe(self) -> dict[str, Any]:
        """As JSON would hold them."""
        return {
            name: list(value) if isinstance(value, tuple) else "inf" if value == math.inf else value
            for name, value in asdict(self).items()
        }


def _checked(name: str, value: Any) -> Any:
    """The value as a plain Python object."""
    if name in CHOICES:
        if value not in CHOICES[name]:
            raise InputError(f"{name} must be one of {', '.join(CHOICES[name])}, not {value!r}.")
        return value
    if name in _WHOLE_NUMBERS:
        least, most = _WHOLE_NUMBERS[name]
        if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
            raise InputError(
                f"{name} must be a whole number from {least} to the limit of {most:,}, "
                f"not {value!r}."
            )
        return int(value)
    if name in _NUMBERS:
        low, high = _NUMBERS[name]
        if not isinstance(value, numbers.Real) or not low < float(value) <= high:
            raise InputError(f"{name} must be above {low:g} and at most {high:g}, not {value!r}.")
        return float(value)
    return _checked_list(name, value)


def _checked_list(name: str, value: Any) -> tuple[float, ...]:
    try:
        values = tuple(map(float, value))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers, not {value!r}.") from None
    least = -1e30 if name in _AGES else 1e-30
    if not values or not all(least <= number <= 1e30 for number in values):
        kind = "finite" if name in _AGES else "positive, finite"
        raise InputError(f"{name} must hold {kind} numbers, not {value!r}.")
    if name in (*_INCREASING_PAIRS, "fri_prior") and len(values) != 2:
        raise InputError(f"{name} must be two numbers, not {value!r}.")
    if name in _INCREASING_PAIRS and values[0] >= values[1]:
        raise InputError(f"{name}: the first number must be less than the second, in {value!r}.")
    return values
