"""Tables, draws, figures and the report. The plot functions take and return Matplotlib axes."""

import importlib
from typing import Any

_PLOTS = {
    "lake_plots": (
        "plot_counts",
        "plot_intensities",
        "plot_probability",
        "plot_history",
        "plot_frequency",
        "plot_fri_through_time",
        "plot_magnitudes",
        "plot_survival",
        "plot_thresholds",
        "plot_penalties",
    ),
    "pulse_plots": ("plot_pulses", "plot_fri_against_line"),
    "regime_plots": ("plot_regional_regime",),
    "synthesis_plots": ("plot_burning", "plot_composite", "plot_fires_by_lake", "plot_synchrony"),
    "network_plots": (
        "plot_fri_by_lake",
        "plot_regional_background",
        "plot_record_count",
        "plot_sites",
    ),
}
__all__ = [name for names in _PLOTS.values() for name in names]


def __getattr__(name: str) -> Any:
    """Matplotlib is slow to import, so plots load on first use."""
    for module, names in _PLOTS.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
