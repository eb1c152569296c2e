"""Every figure and sentence. The plot functions take and return Matplotlib axes.

A new figure is a plot function and an `Exhibit`, which gives it a caption and a size.

- Of any method's fit: the plot goes in lake_plots.py or region_plots.py, and the exhibit in
  figures.py. templates/report.html places a lake's by its kind.
- Of one method: both go with its presenter, in spline.py, peaks.py or pulses.py, and
  `lake_exhibits` or `regional_exhibits` yields it.
- Of something that only some results have: it goes in that `Section`, in a *_sections.py.

To make a plot public, name it in `_HOMES`.

Common arguments:
    result: From `fit`, `fit_network` or `load`.
    record: A record's name; by default the first.
    ax: The axes to draw on; by default new ones.
    axes: Three of them.
"""

from jaxchar.exports import on_first_use

_HOMES = {
    "output.figures": ["plot_char", "plot_history"],
    "output.lake_plots": [
        "plot_counts",
        "plot_intensities",
        "plot_probability",
        "plot_frequency",
        "plot_fri_through_time",
        "plot_magnitudes",
        "plot_survival",
        "plot_regional_regime",
    ],
    "output.region_plots": [
        "plot_fri_by_lake",
        "plot_sites",
        "plot_burning",
        "plot_composite",
        "plot_fires_by_lake",
        "plot_synchrony",
    ],
    "output.pulses": ["plot_pulses", "plot_fri_against_line"],
    "output.spline": [
        "plot_thresholds",
        "plot_penalties",
        "plot_regional_background",
        "plot_record_count",
    ],
}
__all__ = [name for names in _HOMES.values() for name in names]
__getattr__ = on_first_use(__name__, _HOMES)
