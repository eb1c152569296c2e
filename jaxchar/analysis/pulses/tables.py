"""A lake's pulses and line, summed up in tables, draws and notes."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxchar.analysis.curves import summarise
from jaxchar.analysis.findings import Findings
from jaxchar.analysis.fires import regime
from jaxchar.analysis.fires.peaks import FIRE_COLUMNS, Fires
from jaxchar.analysis.fires.return_intervals import intervals_between
from jaxchar.analysis.fires.thresholds import THRESHOLD_COLUMNS
from jaxchar.analysis.pulses import line
from jaxchar.analysis.pulses.checks import suitability_notes, traits
from jaxchar.analysis.pulses.lake import PulseLake
from jaxchar.analysis.pulses.rule import LISTED_PROBABILITY, log_size, size_from_log, stored_rule
from jaxchar.analysis.selection import penalties
from jaxchar.analysis.selection.design import sample_exposure
from jaxchar.analysis.session import Session
from jaxchar.analysis.tables import checks
from jaxchar.analysis.tables.summary import interval_table, record_findings
from jaxchar.settings import Settings

_SUMMARY_STREAM = 1
_SHAPE_TERMS = ("sharpness", "before")
_LEAST_LINE_YEARS = 1.0
_DOUBTFUL_BURNING = 0.75
_CHAIN_OPTIONS = ("chains", "replicas", "max_sweeps")


def _bounded(name: str, values: Any) -> dict[str, Any]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))


def pulse_findings(lake: PulseLake, session: Session) -> Findings:
    settings, filtered, posterior = session.settings, lake.filtered, lake.posterior
    record, exposure = filtered.record, filtered.sliced.of_samples("exposure")
    rng = np.random.default_rng([settings.seed, _SUMMARY_STREAM])
    background, foreground = (np.asarray(curve).T for curve in filtered.draws[:2])
    draws = len(background)

    drawn_line, mean_fri = posterior.draw(rng, draws)
    p_local = posterior.evidence.p_local
    burns = rng.random((draws, 1)) < posterior.p_burning
    p_fire = burns * np.minimum(p_local @ lake.pulses.share, 1).astype(np.float32)[drawn_line]
    pulses, peaks = _pulse_table(lake), _above_the_line(lake)
    fires = _fire_table(lake, pulses)
    returns, years = intervals_between(peaks, lake.chronology), record.duration.sum()
    peak_interval = (np.nan, np.nan, np.nan)
    interval_draws = np.full(draws, np.nan)
    if len(fires) >= 2:
        density = _peak_interval_density(peaks, years, lake.chronology.stretch(draws))
        peak_interval = line.fri_summary(density)
        interval_draws = np.exp(line.quantiles(line.LOG_FRI, density, rng.random(draws)))
    else:
        returns = returns.between(0, 0)

    expected = (background + foreground) * exposure.astype(np.float32)
    dispersion, p_value = np.nan, np.nan
    if record.measure == "count":
        dispersion, p_value = checks.scatter_check(rng, record.count, expected)
    signal = checks.signal_to_noise(filtered.pieces, exposure)
    is_local = rng.random((draws, len(pulses)), np.float32) < p_local.astype(np.float32)[drawn_line]
    is_local &= burns
    fri, line_size = posterior.fri(), _line_sizes(lake, _line_log_odds(lake))
    if len(fires) < 2 and posterior.p_burning < 0.5:
        fri, mean_fri = (np.nan,) * 3, np.full(draws, np.nan)
    summary = {
        "threshold": np.nan,
        "n_fires": len(fires),
        **dict(zip(("mean_fri", "fri_lower", "fri_upper"), fri, strict=True)),
        **_bounded("peak_interval", peak_interval),
        **_bounded("line", np.median(line_size, axis=1)),
        "rhat_max": np.nan,
        "ess_min": float(draws),
        "converged": True,  # The draws are exact and independent.
        "model": settings.model,
        "mean_n_fires": posterior.p_local.sum(),
        "p_no_fires": 1 - posterior.p_burning * (1 - posterior.weight @ np.prod(1 - p_local, 1)),
        "fri_mle": years / len(fires) if len(fires) >= 2 else np.nan,
        "n_samples": len(record),
        "age_top": record.age_top[0],
        "age_bot": record.age_bot[-1],
        "dispersion": dispersion,
        "dispersion_p_value": p_value,
        "signal_to_noise": signal,
    }
    tables = {
        "summary": pd.DataFrame([summary]),
        "intervals": interval_table(record, exposure, background, foreground, p_fire),
        "fires": fires,
        "thresholds": pd.DataFrame(columns=list(THRESHOLD_COLUMNS)),
        "penalties": pd.DataFrame(columns=list(penalties.COLUMNS)),
        **regime.tables(
            rng, peaks, returns, interval_draws, peak_interval, lake.chronology, settings
        ),
        "pulses": pulses.assign(**_bounded("line", line_size)),
        "lines": _line_table(lake),
        "known_fires": _known_table(lake),
    }
    measured, rule = traits(filtered, lake.terms), stored_rule()
    about = {
        "intensity_unit": sample_exposure(record)[1],
        "fri_prior": None if settings.fri_prior is None else list(settings.fri_prior),
        "parameters": filtered.parameters._asdict(),
        "log_likelihood": filtered.log_likelihood,
        "rule": asdict(rule) | {"listed_probability": LISTED_PROBABILITY},
        "traits": measured,
        "chains": 1,
        "replicas": 1,
        "draws": draws,
        "sweeps": 0,
        "notes": [
            *record.notes,
            lake.chronology.note(),
            *(_outside_notes(lake, settings)),
            *checks.signal_notes(signal),
            *suitability_notes(measured, rule, fri[0]),
            *_outcome_notes(len(fires), posterior.p_burning, settings),
        ],
    }
    saved: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "p_fire": (("sample",), p_fire),
        "background": (("sample",), background),
        "mean_fri": ((), mean_fri),
        "n_fires": ((), is_local.sum(axis=1)),
        "line_offset": ((), rule.line_sd * line.OFFSETS[drawn_line]),
        "pulse_size": (("pulse",), lake.pulses.sizes.T),
        "is_local": (("pulse",), is_local),
    }
    one_chain = {name: (axes, values[None]) for name, (axes, values) in saved.items()}
    return record_findings(session, record, tables, about, one_chain)


def _pulse_table(lake: PulseLake) -> pd.DataFrame:
    age, (_, lower, upper) = lake.pulses.age, summarise(lake.dates.T)
    size = _bounded("size", summarise(lake.pulses.sizes.T))
    return pd.DataFrame(
        {
            **_bounded("age", (age, np.minimum(lower, age), np.maximum(upper, age))),
            "size": size.pop("size"),
            "p_local": lake.posterior.p_local,
            **size,
        }
    )


def _fire_table(lake: PulseLake, pulses: pd.DataFrame) -> pd.DataFrame:
    magnitude = _bounded("magnitude", summarise(lake.pulses.magnitudes.T))
    table = pulses.assign(probability=pulses["p_local"], **magnitude)
    listed = table[table["probability"] >= LISTED_PROBABILITY]
    return listed[list(FIRE_COLUMNS)].reset_index(drop=True)


def _above_the_line(lake: PulseLake) -> Fires:
    """In each draw of the sizes. A listed pulse is above the line in at least half of them."""
    logs = log_size(lake.pulses.sizes)
    change = stored_rule().weights["size"] * (logs - np.median(logs, axis=1)[:, None])
    margin = special.logit(lake.posterior.p_local) - special.logit(LISTED_PROBABILITY)
    draw, pulse = np.nonzero((margin[:, None] + change >= 0).T)
    sample = lake.pulses.sample[pulse]
    return Fires(logs.shape[1], draw, sample, sample, sample)


def _peak_interval_density(
    peaks: Fires, years: float, stretch: Float[np.ndarray, " draw"]
) -> Float[np.ndarray, " fri"]:
    number, draws = np.unique(peaks.per_draw(), return_counts=True)
    same = np.ones(len(number))
    return draws @ np.exp(line.log_fri_density(number, years * same, np.log(stretch).var() * same))


def _line_log_odds(lake: PulseLake) -> Float[np.ndarray, " 3"]:
    """The rule's log odds at the stated line, and at its 95% bounds."""
    rule, weight = stored_rule(), lake.posterior.weight
    trial = np.linspace(-20, 20, 401)
    listed = lake.posterior.p_burning * weight @ rule.p_local(trial)
    stated = np.interp(LISTED_PROBABILITY, listed, trial, right=np.nan)
    offsets = rule.line_sd * line.quantiles(line.OFFSETS, weight, np.array([0.975, 0.025]))
    return np.r_[stated, special.logit(LISTED_PROBABILITY) - offsets]


def _line_sizes(lake: PulseLake, log_odds: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n pulse"]:
    """The size at which a pulse of the record's usual shape has these log odds."""
    rule, terms, p = stored_rule(), lake.terms, lake.posterior.p_local
    usual = {name: np.average(terms[name], weights=p * (1 - p) + 1e-9) for name in _SHAPE_TERMS}
    shortfall = log_odds[:, None] - rule.log_odds(terms.assign(**usual))
    return size_from_log(terms["size"].to_numpy() + shortfall / rule.weights["size"])


def _line_table(lake: PulseLake) -> pd.DataFrame:
    """The FRI if the line were known to lie at each size."""
    log_odds = special.logit(LISTED_PROBABILITY) - stored_rule().line_sd * line.OFFSETS
    table = pd.DataFrame(
        {
            "line": np.median(_line_sizes(lake, log_odds), axis=1),
            "probability": lake.posterior.weight,
            "mean_n_fires": lake.posterior.evidence.p_local.sum(axis=1),
        }
    )
    table[["mean_fri", "fri_lower", "fri_upper"]] = [
        line.fri_summary(density) for density in np.exp(lake.given_line)
    ]
    return table[table["line"] >= _LEAST_LINE_YEARS][::-1].reset_index(drop=True)


def _known_table(lake: PulseLake) -> pd.DataFrame:
    age, error = (np.empty(0),) * 2 if lake.outside is None else lake.outside.fires
    p_pulse = np.clip(lake.posterior.weight @ lake.posterior.evidence.p_matched, 0, 1)
    return pd.DataFrame({"age": age, "age_error": error, "p_pulse": p_pulse})


def _outside_notes(lake: PulseLake, settings: Settings) -> list[str]:
    if lake.outside is not None:
        return lake.outside.notes
    if settings.complete_since is None:
        return []
    return [
        "The known fires do not name this record, so --complete-since is not applied to it. "
        "A row with its name and no date would say that it had none."
    ]


def _outcome_notes(fires: int, p_burning: float, settings: Settings) -> list[str]:
    notes = []
    if p_burning < _DOUBTFUL_BURNING:
        notes.append(
            "Warning: no peaks stand out as local fires' do. On simulations, a record like this "
            f"has only distant fires with probability {min(1 - p_burning, 0.99):.2f}. Any FRI "
            "assumes that it has local ones; a known fire or --fri-prior would settle that."
        )
    elif fires < 2:
        notes.append(
            f"Warning: {'only one' if fires else 'no'} pulse stands out above the line, so the "
            "FRI leans on the simulations."
        )
    if unused := [name for name in _CHAIN_OPTIONS if getattr(settings, name) is not None]:
        notes.append(f"The pulses model runs no chains, so it does not use {', '.join(unused)}.")
    return notes
