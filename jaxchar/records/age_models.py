"""Age-depth models: the summaries of rbacon, clam, Bchron and OxCal, and ensembles of draws."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.errors import InputError, without_folders
from jaxchar.notes import Note
from jaxchar.options import ReadingOptions
from jaxchar.records import cores, layouts
from jaxchar.records.charcoal_units import sediment_unit
from jaxchar.records.columns import refuse_unknown_roles, sample_role, sample_roles, squash
from jaxchar.records.table_files import read_table
from jaxchar.records.tables import FOR_AGE_MODELS, PathLike, Table, list_rows, looks_numeric, quoted
from jaxchar.records.units import (
    ROUNDING_YEARS,
    age_unit_of,
    calendar_advice,
    to_centimetres,
    to_years_bp,
)

_Z_95 = NormalDist().inv_cdf(0.975)

_ROLES = ("depth", "age", "lower", "upper", "sd")
_NAMES = {
    "median": "median|med",
    "best": "best",
    "mean": "w?mean|weightedmean|mu",
    "lower": "(error|err)?minus|q?min|minimum|lower|low|lo|lci|lcl|from|younger|young|youngest",
    "upper": "(error|err)?plus|q?max|maximum|upper|high|hi|uci|ucl|to|older|old|oldest",
    "sd": "sd|sigma|stdev|std|error|err|se|uncertainty",
    "depth": "z",
    "draw": "iter|iteration|draw|sim|simulation|reali[sz]ation|member|ensemble|ens|run",
}
_FILLERS = re.compile(
    r"modell?ed|ages?|calibrated|cal|years?|yrs?|bp|bcad|ka|(?:ad|ce)$|(?<![lu])ci|hpd|limit|bound|range"
)
_QUANTILE = re.compile(
    r"(?:x|q|p|quant|quantile|perc|uncert)?[\s_.]*(\d+(?:[._,]\d+)?)\.?\s*(?:%|perc\w*|pct|th)?"
)
_SIGMAS = re.compile(r"(?i)(?<![\d.])([123])[\s_-]?(?:σ|sigma|sig|sd|s)(?![a-z])")
_DEPTH_AS_NAME = re.compile(r"([A-Za-z_ ]*)(-?\d+(?:\.\d+)?)(?: ?cm)?")
_BEST_ESTIMATES = ("median", "best", "mean", "age")
_MIN_DRAWS = 2
_NOTES_ON_BOUNDS = ("bounds", "no-bounds", "bounds-as-distances")
_AS_IN_A_RECORD = {"depth_mid": "depth", "radiocarbon": "age"}


class _AgeColumns(NamedTuple):
    """By `form`, `ages` are: an `ensemble` of draws; the best age alone, with two `bounds` or with
    an `sd`; or only a `range`. `probability` is the share between the bounds, or within the sd.
    """

    depths: list[int]  # One; or a slice's top and bottom, whose middle is dated.
    ages: list[int]
    form: str = "best"
    probability: float = 0.95


@dataclass(frozen=True, eq=False)
class AgeModel:
    """Ages (cal yr BP) at increasing depths (cm), with 95% bounds or draws where known.

    A depth given twice is a hiatus. A table of slices `covers` a little more than their middles.
    `volumes` is any column of the samples' volumes that stood beside the ages, by depth.
    """

    depth: Float[np.ndarray, " depth"]
    age: Float[np.ndarray, " depth"]
    lower: Float[np.ndarray, " depth"] | None = None
    upper: Float[np.ndarray, " depth"] | None = None
    draws: Float[np.ndarray, "draw depth"] | None = None
    source: str = "the age model"
    checksum: str = ""
    notes: tuple[Note, ...] = ()
    covers: tuple[float, float] | None = None
    volumes: "pd.Series | None" = None

    def interpolate(
        self,
        ages: Float[np.ndarray, " depth"],
        depths: Float[np.ndarray, "*shape"],
        is_top: bool = False,
    ) -> Float[np.ndarray, "*shape"]:
        """One of this model's age columns at `depths`: linear, also beyond either end.

        At a hiatus, a sample's top takes the older age.
        """
        starts = np.flatnonzero(np.diff(self.depth) > 0)
        place = np.searchsorted(self.depth[starts], depths, "right" if is_top else "left") - 1
        above = starts[np.maximum(place, 0)]
        share = (depths - self.depth[above]) / (self.depth[above + 1] - self.depth[above])
        return ages[above] + share * (ages[above + 1] - ages[above])


def read_age_model(
    path: PathLike,
    *,
    age_unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    depth_unit: str | None = None,
    depths: tuple[float, float] | None = None,
    site: str | None = None,
) -> AgeModel:
    """Read a summary table, or an ensemble with a column or a row for each draw.

    `columns` names those of `depth`, `age`, `lower`, `upper` or `sd`. With `depths`, in cm, only
    the rows needed between them are checked and kept. `site` picks one of several in the table.
    """
    ReadingOptions(decimal=decimal, depth_unit=depth_unit)  # Checks them.
    table = read_age_table(path, sheet, encoding=encoding, decimal=decimal)
    _, table = cores.choose(cores.by_site(table, {}), site, table.source)
    return age_model_from_table(table, columns or {}, age_unit, depth_unit, depths)


def read_age_table(path: PathLike, sheet: str | None, **options: Any) -> Table:
    return read_table(path, _role, sheet=sheet, usual_sheet="", remedies=FOR_AGE_MODELS, **options)


def own_age_model(record: Table, age_unit: str | None, depth_unit: str | None) -> AgeModel | None:
    """The bounds of a record that was joined to its age model, if they can be used."""
    try:
        model = age_model_from_table(replace(record, notes=[]), {}, age_unit, depth_unit, None)
    except InputError as error:
        record.info(
            "unused-bounds", f"Any bounds beside the ages were not used: {without_folders(error)}"
        )
        return None
    record.notes += [note for note in model.notes if note.code in _NOTES_ON_BOUNDS]
    return model


def age_model_from_table(
    table: Table,
    named: Mapping[str, str],
    age_unit: str | None,
    depth_unit: str | None,
    needed: tuple[float, float] | None,
) -> AgeModel:
    refuse_unknown_roles(named, _ROLES)
    depth_unit = depth_unit or layouts.database_depth_unit(table)
    table = _with_draws_in_columns(replace(table))  # A copy, since several records may share it.
    columns = _choose_columns(table, named)
    table.read_brackets(columns.ages)
    table.drop_text_rows([*columns.depths, *columns.ages[:2]])
    places, values = np.split(table.numbers(columns.depths + columns.ages), [len(columns.depths)])
    unit = age_unit_of(table, columns.ages[: 1 if columns.form == "sd" else None], age_unit)
    places = to_centimetres(places, table, columns.depths[0], depth_unit)
    depth, covers = places.mean(axis=0), None
    if len(places) > 1:
        table.info("slice-middles", "Each slice's age was taken as that of its middle.")
        covers = np.fmin.reduce(places[0], initial=np.inf), np.fmax.reduce(places[1], initial=0)
    volumes = _volumes(table, depth)
    ages = to_years_bp(_best_and_bounds(values, columns, table), unit)
    rows, is_ensemble = np.array(table.row_numbers), columns.form == "ensemble"

    complete = np.isfinite(depth) & np.isfinite(ages).all(axis=0)
    if not complete.all():
        table.info("missing-values", f"Missing values in {list_rows(rows[~complete])}: skipped.")
    order = np.flatnonzero(complete)[np.lexsort((ages[0, complete], depth[complete]))]
    if len(np.unique(depth[order])) < 2:
        raise table.refusal("an age model needs ages at two depths or more.")
    if needed is not None:
        first = np.clip(np.searchsorted(depth[order], needed[0], "right") - 1, 0, len(order) - 2)
        order = order[first : max(np.searchsorted(depth[order], needed[1]), first + 1) + 1]
    depth, ages, rows = depth[order], ages[:, order], rows[order]
    _check_hiatuses(table, depth, ages[0], rows)
    checked = ages if is_ensemble else ages[:1]
    _refuse_reversals(table, checked, depth, rows.tolist(), columns.ages, unit)
    if (np.diff(checked) < 0).any():
        table.info("levelled", f"Reversals of up to {ROUNDING_YEARS:g} year were levelled.")
        np.maximum.accumulate(checked, axis=1, out=checked)

    best, lower, upper, draws = ages[0], None, None, None
    if is_ensemble:
        (lower, best, upper), draws = np.quantile(ages, [0.025, 0.5, 0.975], axis=0), ages
    elif len(ages) > 1:
        widening = _Z_95 / NormalDist().inv_cdf((1 + columns.probability) / 2)
        lower, upper = best + widening * (np.sort(ages[1:], axis=0) - best)
    notes = tuple(note.about("Age model") for note in table.notes)
    source, checksum = table.source, table.checksum
    return AgeModel(depth, best, lower, upper, draws, source, checksum, notes, covers, volumes)


def _volumes(table: Table, depth: np.ndarray) -> "pd.Series | None":
    """In cm³, and named for their column."""
    roles = sample_roles(table)
    if "volume" not in roles or not table.values(column := roles.index("volume")):
        return None
    values = table.rough_numbers(column) * sediment_unit(table.label(column))[1]
    return pd.Series(values, depth.round(6), name=table.label(column)).groupby(level=0).first()


def _best_and_bounds(
    ages: Float[np.ndarray, "column row"], columns: _AgeColumns, table: Table
) -> Float[np.ndarray, "age row"]:
    """Draws as they are; otherwise the best age, then any bounds as ages."""
    if columns.form == "sd":
        return np.vstack([ages[0], ages[0] + np.outer([-1, 1], ages[1])])
    if columns.form == "range":
        return np.vstack([ages.mean(axis=0), ages])
    if columns.form == "bounds":
        is_outside = (ages[0] < ages[1:].min(axis=0) - 1) | (ages[0] > ages[1:].max(axis=0) + 1)
        if is_outside.sum() > len(is_outside) / 2:
            table.info(
                "bounds-as-distances",
                "The bounds do not hold the age, and were taken as distances from it.",
            )
            return np.vstack([ages[0], ages[0] - np.abs(ages[1]), ages[0] + np.abs(ages[2])])
    return ages


def _check_hiatuses(table: Table, depth: np.ndarray, age: np.ndarray, rows: np.ndarray) -> None:
    """A hiatus is rare, and longer than a mistyped depth would explain."""
    is_repeat, years = np.diff(depth) == 0, np.diff(age)
    per_cm = np.median(years[~is_repeat] / np.diff(depth)[~is_repeat]) if not all(is_repeat) else 0
    for at in np.flatnonzero(is_repeat & (years > 0) | all(is_repeat)):
        is_rare = np.sum(is_repeat & (years > 0)) <= max(2, len(depth) / 10)
        if not is_rare or years[at] <= 2 * per_cm or all(is_repeat):
            raise table.error(rows[at + 1], f"depth {depth[at]:g} appears twice.")
        table.info(
            "age-hiatus",
            f"Depth {depth[at]:g} cm has two ages: taken as a hiatus of {years[at]:g} years.",
        )


def _refuse_reversals(
    table: Table,
    ages: Float[np.ndarray, "draw depth"],
    depth: Float[np.ndarray, " depth"],
    rows: list[int],
    columns: list[int],
    unit: str | None,
) -> None:
    falls = (np.maximum.accumulate(ages, axis=1) - ages)[:, 1:] > ROUNDING_YEARS
    if not falls.any():
        return
    draw, step = np.argwhere(falls)[0]
    advice = "Ages must not fall with depth: correct the age model."
    if unit is None and falls.mean() > 0.5:
        advice = calendar_advice(table)
    elif len(ages) > 1:
        advice = f"{falls.any(axis=1).sum()} of {len(ages)} draws have reversals: remove them."
    raise table.error(
        rows[step + 1],
        f"age reversal in {table.name(columns[draw])!r}, from {ages[draw, step]:g} at "
        f"{depth[step]:g} cm to {ages[draw, step + 1]:g} at {depth[step + 1]:g} cm. {advice}",
    )


def _quantile(name: str) -> float | None:
    """The level of a name such as 2.5%, X97.5., q025 or quant_5perc."""
    plain = _FILLERS.sub("", re.sub(r"[(\[].*?[)\]]", "", name.casefold())).strip(" _")
    if not (match := _QUANTILE.fullmatch(plain)):
        return None
    digits = re.sub("[_,]", ".", match[1])
    if re.fullmatch(r"0\d+|\d{3}", digits):
        return float(f"0.{digits}")
    return float(digits) / (1 if digits.startswith("0.") and "%" not in name else 100)


def _role(name: str) -> str | None:
    if (level := _quantile(name)) is not None:
        return "median" if level == 0.5 else "lower" if level < 0.5 else "upper"
    bare = re.sub(r"\d", "", _FILLERS.sub("", squash(_SIGMAS.sub("", name))))
    if not bare and _SIGMAS.search(name):
        return "sd"
    if role := next((r for r, form in _NAMES.items() if re.fullmatch(form, bare)), None):
        return role
    if (role := sample_role(name)) in ("depth", "depth_top", "depth_bot", "age", "volume"):
        return role
    return _AS_IN_A_RECORD.get(role or "")


def _with_draws_in_columns(table: Table) -> Table:
    """An ensemble whose header holds the depths, as Bchron's does, is turned on its side."""
    roles = [_role(name) for name in table.header]
    if {"draw", "depth", "age"} <= set(roles):
        return _from_long(table, *map(roles.index, ("draw", "depth", "age")))
    depths = {c: m for c, name in enumerate(table.header) if (m := _DEPTH_AS_NAME.fullmatch(name))}
    is_labelled = bool(table.rows) and not any(map(looks_numeric, table.text(0)))
    has_depth_column = _role(table.name(0)) == "depth" and not is_labelled
    if len(depths) < max(3, len(table.header) - 1) or has_depth_column:
        return table
    if all(match[1].strip() == "V" for match in depths.values()):  # R's names for unnamed columns.
        return table
    rows = [(1, [match[2], *table.text(c)]) for c, match in depths.items()]
    header = ["depth", *(f"row {number}" for number in table.row_numbers)]
    table.info("draws-in-rows", "Each row is a draw, and the header gives the depths.")
    return replace(table, header=header, units=[], rows=rows)


def _from_long(table: Table, draw: int, depth: int, age: int) -> Table:
    """An ensemble with a row for each draw at each depth, as hamstr's is."""
    table.drop_text_rows([depth, age])
    draws = table.values(draw)
    rows: dict[str, tuple[int, dict[str, str]]] = {}
    for row, *cells in zip(table.row_numbers, *map(table.text, (draw, depth, age)), strict=True):
        if rows.setdefault(cells[1], (row, {}))[1].setdefault(cells[0], cells[2]) != cells[2]:
            raise table.error(row, f"draw {cells[0]} has two ages at depth {cells[1]}.")
    return replace(
        table,
        header=[table.label(depth), *(f"{table.label(age)} {n + 1}" for n in range(len(draws)))],
        units=[],
        rows=[(row, [at, *(ages.get(d, "") for d in draws)]) for at, (row, ages) in rows.items()],
    )


def _choose_columns(table: Table, named: Mapping[str, str]) -> _AgeColumns:
    roles = [_role(table.name(column)) for column in range(table.width)]
    chosen = {kind: table.find(name) for kind, name in named.items()}
    depth_roles = ["depth"] if "depth" in roles else ["depth_top", "depth_bot"]
    depth = [roles.index(role) for role in depth_roles if role in roles]
    if "depth" in chosen:
        depth = [chosen["depth"]]
    if not depth:
        raise table.refusal(
            f"an age model needs a column named depth. The columns are "
            f"{table.column_list()}. Name it with --age-model-column depth=NAME."
        )
    after_depth = range(max(depth) + 1, table.width)
    others = [c for c in after_depth if any(table.text(c)) and roles[c] != "volume"]
    stems = {squash(table.name(column)).rstrip("0123456789") for column in others}
    levels = sorted(_quantile(table.name(column)) or 0 for column in others)
    is_quantiles = 0.5 in levels and abs(levels[0] + levels[-1] - 1) < 1e-9 and len(levels) < 20
    if len(others) >= _MIN_DRAWS and len(stems) == 1 and not is_quantiles and "age" not in chosen:
        table.info("ensemble", f"An ensemble of {len(others)} draws; samples take its median ages.")
        return _AgeColumns(depth, others, "ensemble")

    names = list(map(table.label, range(table.width)))
    probabilities = list(map(_probability, names, roles))
    for column, name in enumerate(names):
        # Undatable gives both ends of an interval its probability as their name.
        if names.count(name) == 2 and roles[column] == "upper" and (level := _quantile(name)):
            roles[column] = "lower" if column == names.index(name) else "upper"
            probabilities[column] = level

    def nearest_to_95(kind: str) -> int | None:
        columns = (
            [chosen[kind]] if kind in chosen else [c for c, r in enumerate(roles) if r == kind]
        )
        return min(columns, key=lambda column: abs(probabilities[column] - 0.95), default=None)

    best = chosen.get("age", next((roles.index(r) for r in _BEST_ESTIMATES if r in roles), None))
    lower, upper, sd = map(nearest_to_95, ("lower", "upper", "sd"))
    if best is not None:
        table.info("age-column", f"Ages come from the column {table.name(best)!r}.")
    if lower is not None and upper is not None:
        table.info(
            "bounds",
            f"{table.name(lower)!r} and {table.name(upper)!r} were taken as "
            f"{100 * probabilities[upper]:.3g}% bounds"
            + (", and their middle as the age." if best is None else "."),
        )
        if best is None:
            return _AgeColumns(depth, [lower, upper], "range", probabilities[upper])
        return _AgeColumns(depth, [best, lower, upper], "bounds", probabilities[upper])
    if best is None:
        raise table.refusal(
            f"no column of ages among {table.column_list()}. Name it with "
            "--age-model-column age=NAME, or number the draws of an ensemble (V1, V2 ...)."
        )
    if sd is not None:
        table.info(
            "bounds",
            f"{table.name(sd)!r} was taken as the half-width of {probabilities[sd]:.0%} bounds.",
        )
        return _AgeColumns(depth, [best, sd], "sd", probabilities[sd])
    if unused := quoted(n for c, n in enumerate(table.header) if n and c not in (*depth, best)):
        table.info(
            "no-bounds",
            f"No bounds were found among {unused}. Name any with "
            "--age-model-column lower=NAME and upper=NAME.",
        )
    return _AgeColumns(depth, [best])


def _probability(name: str, role: str | None) -> float:
    """Between a bound with this name and its partner; 95%, or one sd, unless the name says."""
    if (level := _quantile(name)) is not None and 0 < level < 1 and level != 0.5:
        return abs(1 - 2 * level)
    if percent := re.search(r"(?<!\d)(?<![1-9]\.)([5-9]\d(?:[._]\d+)?)(?!\d)", name):
        return float(percent[1].replace("_", ".")) / 100
    sigmas = _SIGMAS.search(name)
    if not sigmas and role != "sd":
        return 0.95
    return math.erf(int(sigmas[1] if sigmas else 1) / math.sqrt(2))
