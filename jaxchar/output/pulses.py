"""The pulses model's results in words, and its own figures."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings
from jaxchar.output import drawing, earlier
from jaxchar.output.drawing import BLACK, BLUE, DARK_GREY, FRI, GREEN, GREY, PURPLE, VERMILION, rows
from jaxchar.output.presenter import Presenter
from jaxchar.output.sentences import Row, counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_THRESHOLD = drawing.bounds_of("line")
_LEAST_SIZE = 0.3  # A log axis cannot show a threshold of zero.
_BEYOND = 2.5  # How far past the likely sizes their figure reaches.
_BELOW_LEGEND = 0.73  # The share of a small panel's height that its data may fill.


def _table(result: Findings, name: str, record: str | None) -> pd.DataFrame:
    if name not in result.tables:
        raise InputError('This plot needs a result of model="pulses".')
    return rows(result, name, record)


def plot_pulses(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The pulses by size, the threshold with its 95% band, and any known fires."""
    pulses = _table(result, "pulses", record)
    is_listed = pulses["age"].isin(rows(result, "fires", record)["age"])
    sizes = pulses[["size", *_THRESHOLD]].astype(float).clip(_LEAST_SIZE)
    # Room for every pulse, and for the whole band.
    least = np.nanmin(sizes.to_numpy(), initial=3) / 1.4
    most = 1.8 * np.nanmax(sizes.to_numpy(), initial=10)
    ax = drawing.over_time(result, record, ax, "Peak size (years\nof mean charcoal)")
    if sizes["line"].notna().any():
        label = "Usually listed above this, 95% band"
        drawing.banded_line(ax, pulses["age"], sizes, _THRESHOLD, PURPLE, label=label)
    for is_shown, colour, fill, label in (
        (~is_listed, DARK_GREY, "white", "Other peak"),
        (is_listed, VERMILION, VERMILION, "Listed fire"),
    ):
        if is_shown.any():
            age, size = pulses["age"][is_shown], sizes["size"][is_shown]
            marker: dict[str, Any] = {"mfc": fill, "ms": 3, "mew": 0.6, "clip_on": False}
            ax.vlines(age, least, size, color=colour, linewidth=0.4)
            ax.plot(age, size, "o", color=colour, label=label, **marker)
    if len(known := rows(result, "known_fires", record)["age"]):
        height, frame = np.full(len(known), 0.96), ax.get_xaxis_transform()
        ax.plot(known, height, "D", ms=3.5, color=GREEN, transform=frame, label="Known fire")
    drawing.log_axis(ax.yaxis)
    ax.set_ylim(least, most)
    drawing.legend_above(ax)
    return ax


def plot_fri_against_line(
    result: Findings, record: str | None = None, ax: Axes | None = None
) -> Axes:
    """The mean FRI if the threshold lay at each size, and the estimate that allows for them all."""
    earlier.refuse_local_fires(result)
    lines, summary = _table(result, "lines", record), rows(result, "summary", record)
    ax, row = drawing.axes_or_new(ax), summary.iloc[0]
    ax.set(xlabel="Least peak size counted\n(years of mean charcoal)", ylabel=drawing.FRI_LABEL)
    if row[["mean_fri", "fri_upper", "line"]].isna().any():
        return drawing.say_empty(ax, "Too few listed fires", xticks=[])
    least = max(row["line_lower"], 1.0)
    most = max(row["line_upper"], 2 * least)
    ax.axvspan(least, most, ymax=_BELOW_LEGEND, color=GREY, alpha=0.3, lw=0, label="Likely sizes")
    lines = lines[lines["line"].between(least / _BEYOND, most * _BEYOND)]
    drawing.banded_line(ax, lines["line"], lines, FRI, BLUE, label="FRI at that size")
    drawing.error_bars(ax, summary["line"], summary, FRI, BLACK, marker="D", label="Estimate")
    drawing.log_axis(ax.xaxis)
    drawing.log_axis(ax.yaxis)
    ax.set_xlim(least / _BEYOND, most * _BEYOND)
    shortest, longest = ax.get_ylim()
    ax.set_ylim(shortest, shortest * (longest / shortest) ** (1 / _BELOW_LEGEND))
    ax.legend(frameon=False, fontsize="small", loc="upper left", borderaxespad=0, labelspacing=0.3)
    return ax


class PulsesPresenter(Presenter):
    template = "pulses.html"
    fires_caption = (
        "Each peak's size, as the years that the mean charcoal nearby would take to supply it, and "
        "the size above which peaks are usually listed as fires. Other terms count too, "
        "so some lie on the other side."
    )
    probability_means = "the rule's probability that a fire within 500 m made the peak"
    units: ClassVar = {"size|line": "yr of mean charcoal"}

    @property
    def rule(self) -> dict[str, Any]:
        return self.records[0]["rule"]

    def equation(self) -> str:
        return (
            "logit p = {constant:.2f} + {size:.2f} ln((size + 2) / max(years in a sample, 25)) + "
            "{contrast:.2f} ln(min(contrast, 12) + 0.5) + {support:.2f} support"
        ).format(**self.rule["weights"])

    def meaning(self) -> str:
        return (
            "A rule of three terms gives each pulse of charcoal a probability, and those at "
            f"{self.rule['listed_probability']:g} or more are the episodes."
        )

    def methods(self) -> list[str]:
        text = [
            "using its pulses model, which extends Itter et al. (2017): a hidden Markov model of "
            "lognormal pulses of charcoal over a drifting background, with negative binomial "
            "counts and no interpolation. Its parameters were pooled over 26 published cores, "
            "except for the scatter of the counts."
        ]
        if any(about["measure"] != "count" for about in self.records):
            text += ["Amounts other than counts were modelled as sums over such counts of pieces."]
        text += [
            f"Each pulse was given a probability by the rule {self.equation()}. Size is its "
            "charcoal in years of the mean charcoal nearby; contrast is its pieces over the "
            "standard deviation of the background's; and support is the share of 48 threshold "
            "analyses (Higuera et al. 2010) that have the peak. The weights were fitted to fires "
            f"within 500 m of {self.rule['records']:,} simulated lakes.",
            f"Pulses with a probability of {self.rule['listed_probability']:g} or more were taken "
            "as fire episodes, and dated where their charcoal is greatest.",
        ]
        if known := len(self.result.tables["known_fires"]):
            since, metres = self.settings["complete_since"], self.settings["local_metres"]
            text.append(
                f"The pulses were matched to {counted(known, 'known fire')}"
                + ("" if metres is None else f" within {metres:g} m")
                + ("." if since is None else f", taken as complete since {since:g} cal yr BP.")
            )
        return [*text, f"{self.intervals_prior()}."]

    def sampling(self) -> str:
        return f"{super().sampling()}, exact and independent"

    def computation(self, row: Row) -> str:
        return f"Exact: {row['ess_min']:,.0f} independent draws."

    def plot_fires(self, record: str | None, ax: Axes) -> Axes:
        return plot_pulses(self.result, record, ax)

    def interval_panels(self) -> list[tuple[Callable, str]]:
        caption = "The mean FRI if smaller or only larger peaks were fires, with 95% intervals."
        return [*super().interval_panels(), (plot_fri_against_line, caption)]
