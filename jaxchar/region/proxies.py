"""Every proxy's tests, as tables and notes to add to some findings."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxchar.errors import InputError, without_folders
from jaxchar.history.draws import bounded_names, ratio
from jaxchar.history.findings import Findings, Fitted, stacked
from jaxchar.history.fires import Chronology
from jaxchar.history.summary import labelled
from jaxchar.notes import warning
from jaxchar.options import ProxyOptions
from jaxchar.options.kinds import given
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires, read_known_fires
from jaxchar.records.proxies import read_proxies
from jaxchar.region import proxy_tests
from jaxchar.region.composite import Composite
from jaxchar.region.lakes import Lakes, Windows
from jaxchar.region.proxy_series import LEAST_STEPS, PlacedSeries, Series, place
from jaxchar.region.proxy_tests import SURROGATES, Correlation, Events, correlate

_TEST_COLUMNS = ["proxy", "test", "step", "n", *Correlation._fields[:4], "lag", "response"]
_BANDS = [*bounded_names("pointwise")[1:], *bounded_names("simultaneous")[1:]]
_COLUMNS = {
    "proxy_values": ["proxy", "age", "value"],
    "proxy_tests": [*_TEST_COLUMNS, "p_value", "p_adjusted"],
    "proxy_epochs": ["proxy", "lag", *bounded_names("response"), *_BANDS, "n_events"],
}
TABLES = tuple(_COLUMNS)
_DRAWS, _STREAM, _MOST_LAGS = 200, 13, 500

AnyFindings = TypeVar("AnyFindings", bound=Findings)


class FireSeries(NamedTuple):
    """What a proxy is set beside: series by the name of their test, and draws of the events."""

    series: dict[str, Callable[[np.ndarray, float], Windows]]
    events: Events | None


class ProxyTests:
    """Reads the files at once, so that a fault in them stops a run before it begins."""

    def __init__(self, options: ProxyOptions, records: Sequence[Record], is_region: bool) -> None:
        self._options, self._files = options, read_proxies(options)
        self._dates = read_known_fires(options.events) if options.events else None
        self._placed: dict[str | None, PlacedSeries] = {}
        if is_region:
            self._placed[None] = place(self._files, records, options)
        refusals = []
        for record in () if is_region else records:
            try:
                self._placed[record.name] = place(self._files, [record], options, records)
            except InputError as error:
                refusals.append(error)
                note = warning("no-proxy", f"no proxy was tested. {without_folders(error)}")
                self._placed[record.name] = PlacedSeries([], [note])
        if refusals and not any(placed.series for placed in self._placed.values()):
            raise refusals[0]
        for placed in self._placed.values():
            for series in placed.series:  # Each of these refuses what it cannot use.
                self._lags(series), self._trend_years(series)

    def describe(self) -> list[Any]:
        """What a resumed run must share."""
        options = given(dataclasses.replace(self._options, events=None)) | {"proxy": None}
        dates = [self._dates.age, self._dates.error] if self._dates else []
        return [[file.checksum for file in self._files], options, np.nan_to_num(dates).tolist()]

    def of_record(self, name: str) -> "ProxyTests":
        """Light enough to send to a helper."""
        tests = copy.copy(self)
        tests._files, tests._placed = [], {name: self._placed[name]}
        return tests

    def _lags(self, series: Series) -> np.ndarray:
        usual = np.minimum(proxy_tests.USUAL_LAGS, max(np.ptp(series.age) / series.step // 5, 1))
        wanted = self._options.lags
        before, after = usual if wanted is None else np.ceil(np.abs(wanted) / series.step - 1e-9)
        if before + after > _MOST_LAGS:
            raise InputError(
                f"--lags span more than the limit of {_MOST_LAGS} steps, which for {series.name} "
                f"are of {series.step:g} years. Shorten them, or lengthen --proxy-step."
            )
        return np.arange(-before, after + 1).astype(int)

    def _trend_years(self, series: Series) -> float:
        years = self._options.detrend
        if years and years < proxy_tests.LEAST_TREND_STEPS * series.step:
            raise InputError(
                f"--detrend {years:g} would leave nothing of {series.name}, whose steps are of "
                f"{series.step:g} years. It must span {proxy_tests.LEAST_TREND_STEPS}, or be 0."
            )
        return proxy_tests.USUAL_TREND_STEPS * series.step if years is None else years

    def with_lake(self, fit: Fitted) -> Fitted:
        [(name, episodes)] = fit.episodes.items()
        about, rng = fit.run["records"][name], np.random.default_rng([fit.run["seed"], _STREAM])
        dated = Chronology(episodes.chronology.record, with_bounds=True, most_draws=_DRAWS)
        exact, dates = Chronology(dated.record, is_exact=True), _drawn(rng, self._dates_of(name))

        def beside(series: Series) -> FireSeries:
            lake = Lakes(rng, [exact if series.by_depth else dated], [episodes.fires], _DRAWS)
            fire = _of_lakes(rng, lake, about["window_years"])
            if dates is None:
                return fire
            return fire._replace(events=_on_best_ages(dates, dated) if series.by_depth else dates)

        tables, tested = self._tested(rng, name, beside)
        about = about | {"proxies": tested, "notes": [*about["notes"], *tested.pop("notes")]}
        tables = fit.tables | {key: labelled(table, name) for key, table in tables.items()}
        return dataclasses.replace(fit, tables=tables, run=fit.run | {"records": {name: about}})

    def with_network(self, fit: Fitted) -> Fitted:
        rng, each = np.random.default_rng([fit.run["seed"], _STREAM]), fit.episodes.values()
        dated = [Chronology(e.chronology.record, with_bounds=True, most_draws=_DRAWS) for e in each]
        lakes = Lakes(rng, dated, [lake.fires for lake in each], _DRAWS)
        return self._with_region(fit, rng, _of_lakes(rng, lakes, fit.run["network"]["window"]))

    def with_composite(self, fit: Findings, composite: Composite, width: float) -> Findings:
        known = composite.table["age"].to_numpy()

        def charcoal(ages: np.ndarray, _: float) -> Windows:
            after = np.clip(np.searchsorted(known, ages), 0, len(known) - 1)
            is_near = np.minimum(*(np.abs(known[k] - ages) for k in (after, after - 1))) <= width
            curves = composite.resamples[:_DRAWS]
            curves = np.where(np.isnan(curves), composite.table["charcoal"].to_numpy(), curves)
            return np.where(is_near, [np.interp(ages, known, row) for row in curves], np.nan)

        rng = np.random.default_rng([fit.run["seed"], _STREAM])
        return self._with_region(fit, rng, FireSeries({"charcoal": charcoal}, None))

    def _with_region(
        self, fit: AnyFindings, rng: np.random.Generator, fire: FireSeries
    ) -> AnyFindings:
        fire = fire._replace(events=_drawn(rng, self._dates_of(None)) or fire.events)
        tables, tested = self._tested(rng, None, lambda _: fire)
        run = fit.run | {"proxies": tested}
        return dataclasses.replace(fit, tables=fit.tables | tables, run=run)

    def _dates_of(self, record: str | None) -> KnownFires | None:
        if (dates := self._dates) is None:
            return None
        is_its = True if record is None or dates.record is None else dates.record == record
        return dates.only(np.isfinite(dates.age) & is_its)

    def _tested(
        self, rng: np.random.Generator, record: str | None, beside: Callable[[Series], FireSeries]
    ) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
        parts = {name: [pd.DataFrame()] for name in TABLES}
        placed, dates = self._placed[record], self._dates_of(record)
        notes, has_few_events = list(placed.notes), False
        for series in placed.series:
            fire, rows = beside(series), []
            for test, values in fire.series.items():
                rows += [{"test": test} | row for row in _correlated(rng, series, values)]
            if fire.events is not None:
                anomaly = proxy_tests.anomalies(series, self._trend_years(series))
                if epochs := proxy_tests.superpose(rng, *anomaly, fire.events, self._lags(series)):
                    parts["proxy_epochs"].append(epochs.table.assign(proxy=series.name))
                    rows.append(_strongest(epochs))
                else:
                    has_few_events = True
            if rows:
                tests = pd.DataFrame(rows).assign(proxy=series.name, step=series.step)
                parts["proxy_tests"].append(tests)
            samples = {"proxy": series.name, "age": series.age, "value": series.value}
            parts["proxy_values"].append(pd.DataFrame(samples))
        tables = {name: stacked(parts[name]).reindex(columns=_COLUMNS[name]) for name in TABLES}
        tables["proxy_tests"]["p_adjusted"] = holm(tables["proxy_tests"]["p_value"].to_numpy(float))
        if has_few_events:
            text = (
                "no epochs were superposed for a proxy that spans fewer than "
                f"{proxy_tests.LEAST_EVENTS} events, or that is nothing but its trend."
            )
            notes.append(warning("no-epochs", text))
        return tables, {
            "dates": dates and dates.age.tolist(),
            "surrogates": SURROGATES,
            "trend_years": sorted({self._trend_years(series) for series in placed.series}),
            "by_depth": sum(series.by_depth for series in placed.series),
            "notes": [*notes, *(self._dates.notes if self._dates else ())],
        }


def _drawn(rng: np.random.Generator, dates: KnownFires | None) -> Events | None:
    if dates is None:
        return None
    ages = rng.normal(dates.age, dates.error, (_DRAWS, len(dates.age)))
    return Events(_DRAWS, np.repeat(np.arange(_DRAWS), len(dates.age)), ages.ravel())


def _on_best_ages(events: Events, chronology: Chronology) -> Events:
    """Dates from outside, where each draw of the age model would put them in the core."""
    best, ages = chronology.record.midpoint, events.age.reshape(events.draws, -1)
    moved = np.resize(chronology.moved(best), (events.draws, len(best)))
    shifts = [np.interp(row, scale, best - scale) for row, scale in zip(ages, moved, strict=True)]
    return events._replace(age=(ages + shifts).ravel())


def _of_lakes(rng: np.random.Generator, lakes: Lakes, window: float) -> FireSeries:
    def charcoal(ages: np.ndarray, step: float) -> Windows:
        return lakes.charcoal(ages - step / 2, ages + step / 2).by_age_draw

    def frequency(ages: np.ndarray, step: float) -> Windows:
        reach = max(window, step) / 2
        return np.round(ratio(*lakes.episodes(ages - reach, ages + reach)), 12)  # Keeps ties tied.

    each = zip(lakes.chronologies, lakes.fires, strict=True)
    ages = np.concatenate([chronology.possible_dates(rng, fires) for chronology, fires in each])
    events = Events(lakes.draws, np.concatenate([fires.draw for fires in lakes.fires]), ages)
    return FireSeries({"charcoal": charcoal, "frequency": frequency}, events)


def _correlated(
    rng: np.random.Generator, series: Series, fire: Callable[[np.ndarray, float], Windows]
) -> list[dict[str, Any]]:
    ages, means = series.on_steps()
    ages, means = ages[np.isfinite(means)], means[np.isfinite(means)]
    values = fire(ages, series.step)
    is_shared = np.isfinite(values).mean(axis=0) >= 0.5
    if is_shared.sum() < LEAST_STEPS:
        return []
    correlation = correlate(rng, means[is_shared], values[:, is_shared])
    return [{"n": is_shared.sum()} | correlation._asdict()] if correlation else []


def _strongest(epochs: proxy_tests.Epochs) -> dict[str, Any]:
    table = epochs.table
    lower, upper = table["simultaneous_lower"], table["simultaneous_upper"]
    departure = ((table["response"] - (lower + upper) / 2) / (upper - lower)).abs().fillna(0)
    row = table.loc[departure.idxmax(), ["lag", "response"]].to_dict()
    return {"test": "epochs", "n": round(epochs.events), "p_value": epochs.p_value} | row


def holm(p_values: np.ndarray) -> np.ndarray:
    """Adjusted for the number of tests, however they depend on each other."""
    order, adjusted = np.argsort(p_values, kind="stable"), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
