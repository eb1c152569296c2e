"""Released names that are imported from elsewhere than they live. Never remove one.

- `jaxchar.output` offers these plots.
- `jaxchar.Settings` gathers every method's options, and takes these by position too.
- `jaxchar.sampling.lake_kernel` and `network_kernel` front `sampling/kernels/`.
- `jaxchar.model` offers these superseded models, and `jaxchar.sampling.events_kernel` fronts one.
"""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any

SETTINGS_BY_POSITION = (
    *("preset", "model", "seed", "penalties", "background_grid", "foreground_grid", "knots"),
    *("background_knots", "level_sd", "fri_prior", "threshold", "age_range", "zones", "window"),
    *("chains", "replicas", "min_ess", "max_rhat", "max_sweeps", "device", "precision"),
    *("network_knots", "cell_years", "regional_sd", "range_bounds", "tau_bounds"),
    *("complete_since", "local_metres", "likelihood", "search_seed", "lake_order"),
)
# Every method has always accepted these, though only one uses them.
ACCEPTED_BY_EVERY_METHOD = ("search_seed",)

PLOTS = {
    "output.figures": ("plot_char", "plot_history", "plot_fri_through_time"),
    "presentation.lake_plots": (
        *("plot_counts", "plot_intensities", "plot_probability"),
        *("plot_frequency", "plot_magnitudes", "plot_survival"),
    ),
    "presentation.network_plots": ("plot_fri_by_lake", "plot_sites"),
    "presentation.synthesis_plots": (
        *("plot_burning", "plot_composite"),
        *("plot_fires_by_lake", "plot_synchrony"),
    ),
    "methods.pulses.plots": ("plot_pulses", "plot_fri_against_line"),
    "presentation.regime_plots": ("plot_regional_regime",),
    "methods.spline.plots": (
        *("plot_thresholds", "plot_penalties"),
        *("plot_regional_background", "plot_record_count"),
    ),
}

SUPERSEDED_MODELS = {
    "superseded.events.model": (
        *("EventsModel", "EventsPosition", "events_log_posterior", "make_events_model"),
    ),
    "superseded.neural_rule.reading": ("FireReading", "FireRule", "read_fires", "stored_fire_rule"),
    "superseded.neural_rule.inputs": ("RuleInputs", "make_rule_inputs"),
}


def from_home(homes: Mapping[str, Sequence[str]], package: str, name: str) -> Any:
    """For a package's `__getattr__`."""
    for module, names in homes.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxchar.{module}"), name)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")
