"""One lake's fire regime through time: its tables of frequency, zones, changes and intervals."""

import itertools

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxchar.history import regime
from jaxchar.history.fires import Fires
from jaxchar.history.return_intervals import intervals_between
from jaxchar.methods.pulses import LIKELY_CHANGE, PulsesMethod, frequency, offset, regimes
from jaxchar.methods.pulses.lake import PulseLake
from jaxchar.methods.pulses.peak_count import fires_by_sample
from jaxchar.methods.pulses.rule import stored_rule
from jaxchar.methods.pulses.verdict import FIRES, Verdict
from jaxchar.records import Record

_EITHER_SIDE_YEARS = 2000.0


def binned_fires(lake: PulseLake, edges: Float[np.ndarray, " edge"]) -> regimes.Binned:
    """The fires that the rule expects, mended by what known fires say of single pulses."""
    record, posterior = lake.filtered.record, lake.posterior
    fires = fires_by_sample(lake.reading, lake.p_by_peaks, lake.pulses) + 1e-9
    if lake.outside is not None:
        gained = posterior.weight @ (posterior.evidence.p_local - lake.p_by_rule)
        unseen = 1 - posterior.weight @ posterior.evidence.p_matched
        sample = np.minimum(
            np.searchsorted(record.age_bot, lake.outside.fires.age), len(record) - 1
        )
        fires += gained @ lake.pulses.share + np.bincount(sample, unseen, len(record))
    return binned_samples(record, fires, edges)


def binned_samples(
    record: Record, fires: Float[np.ndarray, " sample"], edges: Float[np.ndarray, " edge"]
) -> regimes.Binned:
    cells = np.column_stack([record.age_top, record.age_bot]).ravel()
    totals = (np.cumsum(np.column_stack([0 * v, v])) for v in (fires, record.duration))
    fires, years = (np.diff(np.interp(edges, np.maximum.accumulate(cells), t)) for t in totals)
    return regimes.binned(edges, np.maximum(fires, 1e-9 * years), years)


def window_years(span: float, settings: PulsesMethod) -> float:
    return float(settings.window or min(frequency.USUAL_WINDOW, span / 10))


def history_tables(
    rng: np.random.Generator,
    lake: PulseLake,
    verdict: Verdict,
    mean_fri: Float[np.ndarray, " draw"],
    is_listed: Bool[np.ndarray, " pulse"],
    settings: PulsesMethod,
) -> tuple[dict[str, pd.DataFrame], dict[str, float]]:
    """The tables, and what they add to the summary."""
    record, laws, draws = lake.filtered.record, stored_rule().regime_laws, len(mean_fri)
    top, bottom = record.age_top[0], record.age_bot[-1]
    bins = binned_fires(lake, regimes.bin_edges(top, bottom, float(np.median(record.duration))))
    history = frequency.History(
        bins,
        regimes.paths_of(rng, bins, laws, draws),
        mean_fri if verdict.is_burning else mean_fri * np.nan,
        lake.chronology.moved(bins.edges),
    )
    edges = regime.zone_edges(record, settings.zones)
    zones, comparisons = frequency.by_zone(history, edges, verdict.is_bounded)

    sample = np.tile(lake.pulses.sample[is_listed], draws)
    listed = Fires(draws, np.repeat(np.arange(draws), is_listed.sum()), sample, sample, sample)
    intervals = intervals_between(listed, lake.chronology)
    limits = itertools.pairwise([-np.inf, *edges[1:-1], np.inf])
    zones.insert(3, "n_intervals", [len(intervals.between(*pair).draw) / draws for pair in limits])
    peak_interval, interval_draws = _peak_interval(rng, lake, int(is_listed.sum()), draws)
    fitted, survival = regime.distributions(rng, intervals, interval_draws)
    fitted.loc[fitted["distribution"] == "exponential", ["mean", "lower", "upper"]] = peak_interval

    window, can_change = window_years(bottom - top, settings), verdict.kind == FIRES
    tables = {
        "frequency": frequency.through_time(history, top, bottom, window, verdict.is_bounded),
        "zones": zones,
        "zone_comparisons": comparisons,
        "distributions": fitted,
        "survival": survival,
        "changes": frequency.changes(rng, history)[: None if can_change else 0],
    }
    names = ("peak_interval", "peak_interval_lower", "peak_interval_upper")
    summary = dict(zip(names, peak_interval, strict=True))
    summary["smallest_change"] = frequency.smallest_change(bins, laws) if can_change else np.nan
    return tables, summary


def change_notes(lake: PulseLake, changes: pd.DataFrame) -> list[str]:
    """Warns of a stated change, likely or the likeliest, where the peaks go the other way."""
    record, notes = lake.filtered.record, []
    least = min(LIKELY_CHANGE, changes["probability"].max())
    for change in changes[changes["probability"] >= least].to_dict("records"):
        sides = change["age"] + _EITHER_SIDE_YEARS * np.array([-1, 0, 1])
        peaks = np.histogram(lake.pulses.age, sides, weights=lake.p_by_peaks)[0]
        years = np.histogram(record.midpoint, sides, weights=record.duration)[0]
        if (peaks[0] * years[1] > peaks[1] * years[0]) != (change["ratio"] > 1):
            notes.append(
                f"Warning: the change about {round(change['age'], -1):,.0f} cal yr BP rests on how "
                "even the charcoal is, and the number of clear peaks goes the other way. A change "
                "in washed-in charcoal would look the same, so report it only with other evidence."
            )
    return notes


def _peak_interval(
    rng: np.random.Generator, lake: PulseLake, listed: int, draws: int
) -> tuple[tuple[float, float, float], Float[np.ndarray, " draw"]]:
    """The years for each listed fire, as CharAnalysis would count them, and draws of them."""
    if listed < 2:
        return (np.nan, np.nan, np.nan), np.full(draws, np.nan)
    years, age_sd = (
        lake.filtered.record.duration.sum(),
        np.log(lake.chronology.stretch(draws)).std(),
    )
    density = np.exp(offset.log_fri_likelihood(np.array([listed + 0.5]), years, age_sd)[0])
    return offset.fri_summary(density), offset.draw_fri(rng, density, draws)
