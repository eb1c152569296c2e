"""A region as tables and notes: a composite of records alone, or a network's lakes pooled."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history import findings, return_intervals
from jaxchar.history.draws import bounded, summarise
from jaxchar.history.findings import Findings, Fitted, NetworkFit
from jaxchar.history.regime import idle_zones, window_years, zone_edges
from jaxchar.history.return_intervals import (
    PooledFri,
    Returns,
    between_ages,
    intervals_between,
    pooled_fri,
)
from jaxchar.history.summary import describe_record
from jaxchar.history.verdict import NOISE, TOO_COARSE
from jaxchar.notes import Note, warning
from jaxchar.options import CommonOptions, CompositeOptions, SynthesisOptions, idle_option
from jaxchar.options.kinds import given
from jaxchar.records import Record, Site
from jaxchar.records.gathering import group_of
from jaxchar.region import composite, synthesis
from jaxchar.region.lakes import ZONE_TABLES, Lakes, by_zone, recent, shared_changes, through_time

_COMPOSITE_TABLES = ("composite", "composite_records", "composite_influence", "left_out")
_SYNTHESIS_STREAM, _COMPOSITE_STREAM, _PERIODS_STREAM = 3, 11, 12
_MOST_NAMED = 5


class Composed(NamedTuple):
    """`about` goes into run.json, as `synthesis`. `records` are those that entered."""

    tables: dict[str, pd.DataFrame]
    about: dict[str, Any]
    records: list[Record]
    whole: composite.Composite


def table_names(options: SynthesisOptions, has_composite: bool, has_zones: bool) -> list[str]:
    """Those that these options add."""
    asked = {
        _COMPOSITE_TABLES: has_composite,
        ZONE_TABLES: has_zones,
        ("composite_groups",): options.group,
        ("recent",): options.recent,
    }
    return [name for names, is_asked in asked.items() if is_asked for name in names]


def _left_out_table(reasons: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame(list(reasons.items()), columns=["record", "reason"])


def compose(
    records: Sequence[Record],
    options: SynthesisOptions,
    seed: int,
    age_range: Sequence[float] | None,
    left_out: Mapping[str, str],
) -> Composed:
    reasons, ready = dict(left_out), []
    kind = composite.KINDS[options.composite or "zscore"]
    youngest, oldest = age_range or (-np.inf, np.inf)
    for record in sorted(records, key=lambda record: record.name):
        try:
            if record.age_top[0] >= oldest or record.age_bot[-1] <= youngest:
                raise InputError("it has no sample within --age-range.")
            ready.append(kind(record, options.base_period))
        except InputError as error:
            reasons[record.name] = str(error)
    if not ready:
        lines = [f"{name}: {why}" for name, why in list(reasons.items())[:20]]
        raise InputError("\n".join(["No record can enter the composite.", *lines]))
    used = [lake.record for lake in ready]
    plan = composite.plan(used, options, age_range)
    rng = np.random.default_rng([seed, _COMPOSITE_STREAM])
    whole = composite.composite(rng, ready, plan)
    if whole.table.empty:
        raise InputError("No bin's centre lies within the records. Narrow --bin.")
    listed = pd.DataFrame(map(_row, ready)).join(whole.shifts)
    tables = {"composite": whole.table, "composite_influence": whole.influence}
    if options.group:
        listed.insert(1, "group", groups := group_of(used, options.group))
        parts = [
            composite.composite(rng, [ready[n] for n in rows], plan).table.assign(group=name)
            for name, rows in pd.Series(groups).groupby(groups).groups.items()
        ]
        tables["composite_groups"] = pd.concat(parts, ignore_index=True)[["group", *whole.table]]
    tables |= {"composite_records": listed, "left_out": _left_out_table(reasons)}
    about = plan.describe() | {"group": options.group, "notes": _notes(listed, options, plan)}
    return Composed(tables, about, used, whole)


def _row(lake: composite.Standardised) -> dict[str, Any]:
    record, model = lake.record, lake.record.age_model
    dating = "exact" if model is None or model.lower is None else "bounds"
    return {
        "record": record.name,
        "n_samples": len(record),
        "age_top": record.age_top[0],
        "age_bot": record.age_bot[-1],
        "resolution": record.resolution,
        "ages": "ensemble" if model is not None and model.draws is not None else dating,
    } | lake.about


def _notes(listed: pd.DataFrame, options: SynthesisOptions, plan: composite.Plan) -> list[Note]:
    if options.base_period and not plan.base_period:
        return [idle_option("--base-period", "it is for z-scores")]
    if not plan.base_period or listed["in_base_period"].all():
        return []
    names = listed["record"][~listed["in_base_period"]].tolist()
    named = ", ".join(names[:_MOST_NAMED]) + (", and others" if len(names) > _MOST_NAMED else "")
    text = (
        f"too little lies in the base period for {len(names):,} of the records, which "
        f"were standardised over their own spans: {named}."
    )
    return [warning("outside-base-period", text)]


def composite_findings(
    composed: Composed, options: SynthesisOptions, common: CompositeOptions
) -> Findings:
    tables, about = dict(composed.tables), dict(composed.about)
    if common.zones or options.recent:
        rng = np.random.default_rng([common.seed, _PERIODS_STREAM])
        lakes = Lakes(rng, [composite.chronology_of(record) for record in composed.records])
        youngest, oldest = common.age_range or (-np.inf, np.inf)
        span = max(lakes.top, youngest), min(lakes.bottom, oldest)
        if len(edges := zone_edges(*span, common.zones)) > 2:
            tables |= by_zone(rng, lakes, edges)
        about["notes"] = [*about["notes"], *idle_zones(common.zones, [span])]
        if options.recent:
            tables["recent"] = recent(lakes, *options.recent)
    records = {
        record.name: describe_record(record) | {"notes": list(record.notes)}
        for record in composed.records
    }
    run = {
        "format_version": findings.FORMAT_VERSION,
        "kind": "composite",
        "versions": findings.versions(),
        "seed": common.seed,
        "settings": dict(given(common)),
        "failures": [],
        "synthesis": about,
        "records": records,
    }
    return Findings(tables, {}, run)


def _returns(lake: Fitted, settings: CommonOptions) -> Returns:
    """Those of its own FRI."""
    [(chronology, fires, _)] = lake.episodes.values()
    drawn = intervals_between(fires, chronology)
    if settings.is_as_published:
        return Returns(drawn)
    returns = Returns(
        drawn, between_ages(chronology.record, lake.tables["fires"]["age"].to_numpy())
    )
    return returns if lake.tables["summary"]["mean_fri"].notna().all() else returns.emptied()


def _blind(summary: pd.DataFrame, settings: CommonOptions) -> list[str]:
    """The lakes whose years are no evidence of how often fire came."""
    is_blind = summary["verdict"].isin([NOISE, TOO_COARSE]) & (not settings.is_as_published)
    return summary["record"][is_blind].tolist()


def _without_intervals(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**dict.fromkeys(table.filter(regex="^(mean_)?fri|^rotation"), np.nan))


def pooled_lakes(sites: Sequence[Site], fit: NetworkFit, settings: CommonOptions) -> Fitted:
    """The pooled FRI, the syntheses, and the region through time and by zone."""
    rng = np.random.default_rng([settings.seed, _SYNTHESIS_STREAM])
    episodes = {name: draws for lake in fit.lakes for name, draws in lake.episodes.items()}
    each = findings.combine(sorted(fit.lakes, key=lambda lake: list(lake.episodes)))
    dated = {name: synthesis.dated_fires(rng, draws) for name, draws in episodes.items()}
    blind = _blind(each.tables["summary"], settings)
    # With none to go by, they all stay, but give no interval.
    witnesses = {name: draws for name, draws in episodes.items() if name not in blind} or episodes
    tables = synthesis.tables(rng, sites, [dated[name] for name in sorted(dated)])
    tables["burning"], rotation = synthesis.burning([dated[name] for name in sorted(witnesses)])
    if is_all_blind := len(blind) == len(episodes):
        rotation = np.full_like(rotation, np.nan)

    records = [draws.chronology.record for draws in episodes.values()]
    pooled = pooled_fri(settings.seed, [_returns(lake, settings) for lake in fit.lakes], records)
    if each.tables["summary"]["mean_fri"].isna().all():  # Only the prior would be left.
        pooled = PooledFri(*(np.full_like(values, np.nan) for values in pooled))
    pooled.lakes[:, np.isin(list(episodes), blind)] = np.nan
    names, shape = list(episodes), (each.run["records"][records[0].name]["chains"], -1)
    scalars = {
        "regional_mean_fri": pooled.regional.reshape(shape),
        "sigma_fri": pooled.sigma.reshape(shape),
        "fire_rotation": rotation.reshape(shape),
        **fit.scalars,
    }
    by_lake = pd.DataFrame(bounded("pooled_fri", summarise(pooled.lakes)), names)
    tables["summary"] = each.tables["summary"].join(by_lake, "record")
    rows = [(name, *map(float, summarise(values.ravel()))) for name, values in scalars.items()]
    tables["region"] = pd.DataFrame(rows, columns=["quantity", "mean", "lower", "upper"])
    posterior: findings.Posterior = {name: ((), values) for name, values in scalars.items()}
    posterior |= {"pooled_fri": (("lake",), pooled.lakes.reshape(*shape, len(names)))}
    draws = findings.draws_tree({**posterior, **fit.posterior}, fit.log_likelihood, {"lake": names})

    lakes = Lakes.of(rng, witnesses)
    window = window_years(lakes.top, lakes.bottom, settings.window)
    tables |= through_time(lakes, window)
    tables["regional_changes"], smallest = shared_changes(rng, lakes)
    if len(edges := zone_edges(lakes.top, lakes.bottom, settings.zones)) > 2:
        tables |= by_zone(rng, lakes, edges)
    if is_all_blind:
        tables = {name: _without_intervals(table) for name, table in tables.items()}
    about = {
        **fit.about,
        "left_out_of_fires": sorted(episodes.keys() - witnesses.keys()),
        "window": window,
        "smallest_change": None if np.isnan(smallest) else smallest,
        "regional_fri_bounds": [return_intervals.LEAST_FRI, return_intervals.longest_fri(records)],
        "sigma_fri_bounds": list(return_intervals.SIGMA_BOUNDS),
    }
    tables = {**each.tables, **tables, **fit.tables}
    return Fitted(tables, each.draws, each.run | {"network": about}, draws, witnesses)


def with_synthesis(
    fit: Fitted, options: SynthesisOptions, composed: Composed | None, left_out: Mapping[str, str]
) -> Fitted:
    """A network's findings, with the tables that these options add or change."""
    tables, run = dict(fit.tables), dict(fit.run)
    rng = np.random.default_rng([run["seed"], _PERIODS_STREAM])
    lakes = Lakes.of(rng, fit.episodes)
    if left_out:
        tables["left_out"] = _left_out_table(left_out)
    if composed:
        tables, run["synthesis"] = tables | composed.tables, composed.about
    if options.bin:
        dated = [synthesis.dated_fires(rng, lake) for _, lake in sorted(fit.episodes.items())]
        edges = composite.bins_over(lakes.top, lakes.bottom, options.bin).edges
        tables["burning"] = synthesis.burning(dated, edges)[0]
        run["network"] = run["network"] | {"burning_years": options.bin}
    if options.recent:
        tables["recent"] = recent(lakes, *options.recent)
    return dataclasses.replace(fit, tables=tables, run=run)
