"""The few numbers beside the network, fitted to simulated lakes that it has not seen."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from jaxchar.methods.pulses import checks, peak_count, regimes, rule
from jaxchar.methods.pulses.filtering import Filtered, filter_record
from jaxchar.methods.pulses.history import binned_samples
from jaxchar.methods.pulses.peaks import Pulses, find_pulses
from jaxchar.model import FireReading
from jaxchar.sampling import Executor
from jaxchar.simulation import field
from scripts.training.examples import lakes

LAKES_PER_LANDSCAPE, _DRAWS = 4, 100
_FAMILIAR_QUANTILES = (0.002, 0.998)
_MOST_SAMPLES_PER_FRI = 0.5
_FIRST_NOISE = (0.5, 0.02, 0.05, 1.0)
_CHANGE_BINS = 10


class Case(NamedTuple):
    """`log_fires` is the true log(N + ½). `level` and `jumped` are the truth within `edges`."""

    landscape: int
    filtered: Filtered
    pulses: Pulses
    reading: FireReading
    is_local: np.ndarray
    log_fires: float
    edges: np.ndarray
    level: np.ndarray
    jumped: np.ndarray
    bins: regimes.Binned | None = None

    @property
    def error(self):
        return self.log_fires - float(self.reading.log_fires)

    @property
    def peaks(self):
        return peak_count.peak_terms(self.filtered, self.pulses)


def local_pulses(ages, sizes, fires, record):
    """Largest first, each pulse takes the nearest fire left within 25 years or two samples."""
    tolerance, left = max(25, 2 * np.median(record.duration)), np.array(fires, float)
    is_local = np.zeros(len(ages), bool)
    for pulse in np.argsort(-sizes):
        apart = np.abs(left - ages[pulse])
        if apart.min(initial=np.inf) <= tolerance:
            is_local[pulse], left = True, np.delete(left, apart.argmin())
    return is_local


def cases(network, seed):
    """Of the landscape's lakes, those that burn and whose samples can show it."""
    found, executor = [], Executor("cpu")
    for lake in lakes(seed, LAKES_PER_LANDSCAPE):
        record, scenario = lake.record, lake.scenario
        if not scenario.local_fires or scenario.sample_years > _MOST_SAMPLES_PER_FRI * scenario.fri:
            continue
        filtered = filter_record(record, executor, _DRAWS, seed)
        pulses, reading = find_pulses(filtered), rule.read_filtered(filtered, executor, network)
        edges = regimes.bin_edges(0, record.age_bot[-1], np.median(record.duration))
        years = binned_samples(record, reading.fires, edges).years
        frequency = np.interp(edges[:-1] + years / 2, *lake.frequency)
        found.append(
            Case(
                seed,
                filtered,
                pulses,
                reading,
                local_pulses(pulses.age, pulses.size, lake.fires, record),
                np.log(len(lake.fires) + 0.5),
                edges,
                np.log(frequency / np.average(frequency, weights=years + 1e-9)),
                np.histogram(lake.changes, edges[1:] - (edges[1] - edges[0]) / 2)[0] > 0,
            )
        )
    return found


def _logistic(design, found, weight=None):
    is_local = np.concatenate([case.is_local for case in found])

    def loss(weights):
        log_odds = design @ weights
        gradient = np.average((special.expit(log_odds) - is_local) * design.T, 1, weight)
        return np.average(np.logaddexp(0, log_odds) - is_local * log_odds, 0, weight), gradient

    return optimize.minimize(loss, np.zeros(design.shape[1]), jac=True).x.round(3).tolist()


def fit_peak_count(found):
    """Records with few pulses count for more than their pulses, or tundra would be drowned."""
    peaks, pulses = [case.peaks for case in found], np.array([len(c.is_local) for c in found])
    design = np.concatenate([one.terms for one in peaks])
    weights = _logistic(design, found, np.repeat(pulses**-0.5, pulses))
    log_local, filled = np.array([peak_count.counted(one, weights) for one in peaks]).T
    missed = np.array([case.log_fires for case in found]) - log_local
    fitted = peak_count.PeakCount(weights, *np.polyfit(filled, missed, 1)[::-1].round(3), 1.0)
    scores = [case.error / case.reading.log_fires_sd for case in _averaged(found, fitted)]
    return fitted._replace(doubt=round(np.quantile(np.abs(scores), 0.95) / 1.96, 3))


def _averaged(found, fitted):
    return [c._replace(reading=peak_count.averaged(c.reading, c.peaks, fitted)) for c in found]


def fit_weights(found):
    """Given how far the lake's number of fires was misjudged."""
    terms = pd.concat(
        rule.rule_terms(case.filtered, case.pulses, case.reading).assign(offset=case.error)
        for case in found
    )
    best = _logistic(terms.to_numpy(), found)
    return dict(zip(terms.columns[:-1], best[:-1], strict=True)), best[-1]


def fit_shared_share(found):
    """The correlation of the errors, in sds, of lakes with the same kind of fire."""
    errors = [case.error / float(case.reading.log_fires_sd) for case in found]
    scores = pd.Series(errors, [case.landscape for case in found])
    groups = scores.groupby(level=0)
    products = (groups.sum() ** 2).sum() - (scores**2).sum()
    pairs = (groups.size() * (groups.size() - 1)).sum()
    return round(float(np.clip(products / pairs / (scores**2).mean(), 0.05, 0.95)), 2)


def regime_loss(laws, found):
    """The log score of the true level through time, and of the true changes within ten bins."""
    total = 0.0
    # Lakes of like scatter share their moves, for speed.
    keys = pd.Series([(case.bins.width, round(2 * np.log2(case.bins.scatter))) for case in found])
    for (width, half_octaves), members in keys.groupby(keys).indices.items():
        group = [found[member] for member in members]
        moves = regimes.transitions(laws, width, 2 ** (half_octaves / 2))
        size = (max(len(case.level) for case in group), len(group))
        likelihood = np.zeros((*size, len(regimes.LEVELS)))
        for column, case in enumerate(group):
            given = regimes.log_likelihood(case.bins, laws)
            likelihood[: len(given), column] = given
        level, jump = regimes.marginals(likelihood, moves)
        for column, case in enumerate(group):
            total += _level_loss(level[: len(case.level), column], case)
            starts = np.arange(0, len(case.jumped), _CHANGE_BINS)
            expected = np.add.reduceat(jump[: len(case.jumped), column], starts)
            chance = np.clip(expected, 1e-6, 0.999)
            happened = np.add.reduceat(case.jumped, starts) > 0
            total -= np.log(np.where(happened, chance, 1 - chance)).sum()
    return total / len(found)


def _level_loss(level, case):
    """Of the level's mean and variance, since only its shape through time is ever used."""
    weight = case.bins.years / case.bins.years.sum()
    mean = level @ regimes.LEVELS
    variance = level @ regimes.LEVELS**2 - mean**2
    error = case.level - mean
    return weight @ ((error - weight @ error) ** 2 / variance + np.log(variance)) / 2


def fit_contrast(found):
    """How much of a true change the rule's fires show: a Poisson regression within each lake."""

    def loss(values):
        total = 0.0
        for case in found:
            bins = case.bins
            shown = values[0] * bins.scatter ** values[1] * case.level
            mean = special.logsumexp(shown, b=bins.years / bins.years.sum())
            total -= bins.fires @ (shown - mean) / np.sqrt(bins.fires.sum() + 10)
        return total

    return optimize.minimize(loss, [1.0, 0.5], method="Nelder-Mead").x.tolist()


def _binned(case, count):
    fires = peak_count.fires_by_sample(case.reading, case.peaks.p_local(count.weights), case.pulses)
    return case._replace(bins=binned_samples(case.filtered.record, fires, case.edges))


def fit_regime_laws(found, count):
    found = [_binned(case, count) for case in found if len(case.jumped)]
    contrast = fit_contrast(found)

    def laws(logs):
        noise = np.exp(logs).tolist()
        return regimes.RegimeLaws(*contrast, *noise, 1000 * field.CHANGES_PER_YEAR)

    best = optimize.minimize(
        lambda logs: regime_loss(laws(logs), found),
        np.log(_FIRST_NOISE),
        method="L-BFGS-B",
        bounds=[(-7, 1.5)] * len(_FIRST_NOISE),
        options={"maxiter": 12, "eps": 1e-4},
    )
    return {name: round(value, 4) for name, value in laws(best.x)._asdict().items()}


def calibrate(found, records):
    traits = pd.DataFrame([checks.traits(c.filtered) for c in found]).quantile(_FAMILIAR_QUANTILES)
    count = fit_peak_count(found)
    found = _averaged(found, count)
    return rule.Rule(
        count._asdict(),
        *fit_weights(found),
        fit_shared_share(found),
        [field.FRI_DEGREES, field.USUAL_FRI, field.FRI_LOG_SCALE, field.FRI_YEARS[1]],
        fit_regime_laws(found, count),
        {name: [float(f"{value:.3g}") for value in traits[name]] for name in traits},
        records,
    )
