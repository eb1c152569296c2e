"""Which columns of an age model hold its depths, its best ages, its bounds or its draws."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from jaxchar.errors import InputError
from jaxchar.records.columns import sample_role, squash
from jaxchar.records.numbers import looks_numeric
from jaxchar.records.tables import Table

ROLES = ("depth", "age", "lower", "upper", "sd")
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
_BEST_ESTIMATES = ("median", "best", "mean", "age")
_MIN_DRAWS = 2
_AS_IN_A_RECORD = {
    **{"depth": "depth", "depth_mid": "depth", "age": "age", "radiocarbon": "age"},
    **{kind: kind for kind in ("depth_top", "depth_bot", "volume")},
}


class AgeColumns(NamedTuple):
    """By `form`, `ages` are: an `ensemble` of draws; the best age alone, with two `bounds` or with
    an `sd`; or only a `range`. `probability` is the share between the bounds, or within the sd.
    """

    depths: list[int]  # One; or a slice's top and bottom, whose middle is dated.
    ages: list[int]
    form: str = "best"
    probability: float = 0.95


def _quantile(name: str) -> float | None:
    """The level of a name such as 2.5%, X97.5., q025 or quant_5perc."""
    plain = _FILLERS.sub("", re.sub(r"[(\[].*?[)\]]", "", name.casefold())).strip(" _")
    if not (found := _QUANTILE.fullmatch(plain)):
        return None
    digits = re.sub("[_,]", ".", found[1])
    if re.fullmatch(r"0\d+|\d{3}", digits):
        return float(f"0.{digits}")
    return float(digits) / (1 if digits.startswith("0.") and "%" not in name else 100)


def role(name: str) -> str | None:
    if (level := _quantile(name)) is not None:
        return "median" if level == 0.5 else "lower" if level < 0.5 else "upper"
    bare = re.sub(r"\d", "", _FILLERS.sub("", squash(_SIGMAS.sub("", name))))
    if not bare and _SIGMAS.search(name):
        return "sd"
    if found := next((r for r, form in _NAMES.items() if re.fullmatch(form, bare)), None):
        return found
    kind = sample_role(name)
    return _AS_IN_A_RECORD.get(kind or "")


def with_draws_in_columns(table: Table) -> Table:
    """An ensemble whose header holds the depths, as Bchron's does, is turned on its side."""
    roles = [role(name) for name in table.header]
    if {"draw", "depth", "age"} <= set(roles):
        return _from_long(table, *map(roles.index, ("draw", "depth", "age")))
    found = [
        re.fullmatch(r"([A-Za-z_ ]*)(-?\d+(?:\.\d+)?)(?: ?cm)?", name) for name in table.header
    ]
    columns = [column for column, match in enumerate(found) if match]
    is_labelled = bool(table.rows) and not any(map(looks_numeric, table.text(0)))
    if len(columns) < max(3, len(found) - 1) or (
        role(table.name(0)) == "depth" and not is_labelled
    ):
        return table
    if all(match[1].strip() == "V" for match in found if match):  # R's names for unnamed columns.
        return table
    rows = [(1, [match[2], *table.text(c)]) for c, match in enumerate(found) if match]
    header = ["depth", *(f"row {number}" for number in table.row_numbers)]
    notes = [*table.notes, "Each row is a draw, and the header gives the depths."]
    return replace(table, header=header, units=[], rows=rows, notes=notes)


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


def choose(table: Table, named: Mapping[str, str]) -> AgeColumns:
    roles = [role(table.name(column)) for column in range(table.width)]
    chosen = {kind: table.find(str(name)) for kind, name in named.items()}
    ends = [roles.index(end) for end in ("depth_top", "depth_bot") if end in roles]
    if "depth" not in chosen and "depth" not in roles and not ends:
        raise InputError(
            f"{table.source}: an age model needs a column named depth. The columns are "
            f"{table.column_list()}. Name it with --age-model-column depth=NAME."
        )
    depth = (
        [chosen["depth"]]
        if "depth" in chosen
        else [roles.index("depth")]
        if "depth" in roles
        else ends
    )
    others = [
        c for c in range(max(depth) + 1, table.width) if any(table.text(c)) and roles[c] != "volume"
    ]
    stems = {squash(table.name(column)).rstrip("0123456789") for column in others}
    levels = sorted(_quantile(table.name(column)) or 0 for column in others)
    is_quantiles = 0.5 in levels and abs(levels[0] + levels[-1] - 1) < 1e-9 and len(levels) < 20
    if len(others) >= _MIN_DRAWS and len(stems) == 1 and not is_quantiles and "age" not in chosen:
        table.notes.append(f"An ensemble of {len(others)} draws; samples take its median ages.")
        return AgeColumns(depth, others, "ensemble")

    names = list(map(table.label, range(table.width)))
    probabilities = [
        _probability(name, kind == "sd") for name, kind in zip(names, roles, strict=True)
    ]
    for column, name in enumerate(names):
        # Undatable gives both ends of an interval its probability as their name.
        if names.count(name) == 2 and roles[column] == "upper" and (level := _quantile(name)):
            roles[column] = "lower" if column == names.index(name) else "upper"
            probabilities[column] = level

    def nearest_to_95(kind: str) -> int | None:
        own = [chosen[kind]] if kind in chosen else [c for c, r in enumerate(roles) if r == kind]
        return min(own, key=lambda column: abs(probabilities[column] - 0.95), default=None)

    best = chosen.get("age", next((roles.index(r) for r in _BEST_ESTIMATES if r in roles), None))
    lower, upper, sd = map(nearest_to_95, ("lower", "upper", "sd"))
    if best is not None:
        table.notes.append(f"Ages come from the column {table.name(best)!r}.")
    if lower is not None and upper is not None:
        table.notes.append(
            f"{table.name(lower)!r} and {table.name(upper)!r} were taken as "
            f"{100 * probabilities[upper]:.3g}% bounds"
            + (", and their middle as the age." if best is None else ".")
        )
        if best is None:
            return AgeColumns(depth, [lower, upper], "range", probabilities[upper])
        return AgeColumns(depth, [best, lower, upper], "bounds", probabilities[upper])
    if best is None:
        raise InputError(
            f"{table.source}: no column of ages among {table.column_list()}. Name it with "
            "--age-model-column age=NAME, or number the draws of an ensemble (V1, V2 ...)."
        )
    if sd is not None:
        table.notes.append(
            f"{table.name(sd)!r} was taken as the half-width of {probabilities[sd]:.0%} bounds."
        )
        return AgeColumns(depth, [best, sd], "sd", probabilities[sd])
    if unused := [repr(n) for c, n in enumerate(table.header) if n and c not in (*depth, best)]:
        table.notes.append(
            f"No bounds were found among {', '.join(unused[:20])}. Name any with "
            "--age-model-column lower=NAME and upper=NAME."
        )
    return AgeColumns(depth, [best])


def _probability(name: str, is_sd: bool) -> float:
    """Between a bound with this name and its partner; 95%, or one sd, unless the name says."""
    if (level := _quantile(name)) is not None and 0 < level < 1 and level != 0.5:
        return abs(1 - 2 * level)
    if found := re.search(r"(?<!\d)(?<![1-9]\.)([5-9]\d(?:[._]\d+)?)(?!\d)", name):
        return float(found[1].replace("_", ".")) / 100
    sigmas = _SIGMAS.search(name)
    return math.erf(int(sigmas[1] if sigmas else 1) / math.sqrt(2)) if sigmas or is_sd else 0.95
