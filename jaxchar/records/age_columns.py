"""Which columns of an age model hold its depths, its best ages, its bounds or its draws."""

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
    "lower": "q?min|minimum|lower|low|lo|lci|lcl|from|younger|young|youngest",
    "upper": "q?max|maximum|upper|high|hi|uci|ucl|to|older|old|oldest",
    "sd": "sd|sigma|stdev|std|error|err|se|uncertainty",
    "depth": "z",
}
_FILLERS = re.compile(
    r"modell?ed|ages?|calibrated|cal|years?|yrs?|bp|bcad|ka|(?<![lu])ci|hpd|limit|bound|range"
)
_QUANTILE = re.compile(
    r"(?:x|q|p|quant|quantile|perc)?[\s_.]*(\d+(?:[._,]\d+)?)\.?\s*(?:%|perc\w*|pct|th)?"
)
_BEST_ESTIMATES = ("median", "best", "mean", "age")
_MIN_DRAWS = 2


class AgeColumns(NamedTuple):
    """`ages` are the draws, or the best estimate and then two bounds or one sd.

    `probability` is the share that lies between the bounds.
    """

    depth: int
    ages: list[int]
    is_ensemble: bool = False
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
    bare = re.sub(r"\d", "", _FILLERS.sub("", squash(name)))
    if found := next((r for r, form in _NAMES.items() if re.fullmatch(form, bare)), None):
        return found
    kind = sample_role(name)
    return (
        "depth"
        if kind in ("depth", "depth_mid")
        else "age"
        if kind in ("age", "radiocarbon")
        else None
    )


def with_draws_in_columns(table: Table) -> Table:
    """An ensemble whose header holds the depths, as Bchron's does, is turned on its side."""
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


def choose(table: Table, named: Mapping[str, str]) -> AgeColumns:
    roles = [role(table.name(column)) for column in range(table.width)]
    chosen = {kind: table.find(str(name)) for kind, name in named.items()}
    if "depth" not in chosen and "depth" not in roles:
        raise InputError(
            f"{table.source}: an age model needs a column named depth. The columns are "
            f"{table.column_list()}. Name it with --age-model-column depth=NAME."
        )
    depth = chosen["depth"] if "depth" in chosen else roles.index("depth")
    others = [c for c in range(depth + 1, table.width) if any(table.text(c))]
    stems = {squash(table.name(column)).rstrip("0123456789") for column in others}
    levels = sorted(_quantile(table.name(column)) or 0 for column in others)
    is_quantiles = 0.5 in levels and abs(levels[0] + levels[-1] - 1) < 1e-9 and len(levels) < 20
    if len(others) >= _MIN_DRAWS and len(stems) == 1 and not is_quantiles and "age" not in chosen:
        table.notes.append(f"An ensemble of {len(others)} draws; samples take its median ages.")
        return AgeColumns(depth, others, True)

    best = chosen.get("age", next((roles.index(r) for r in _BEST_ESTIMATES if r in roles), None))
    if best is None:
        raise InputError(
            f"{table.source}: no column of ages among {table.column_list()}. Name it with "
            "--age-model-column age=NAME, or number the draws of an ensemble (V1, V2 ...)."
        )
    table.notes.append(f"Ages come from the column {table.name(best)!r}.")

    def nearest_to_95(kind: str) -> int | None:
        own = [chosen[kind]] if kind in chosen else [c for c, r in enumerate(roles) if r == kind]
        return min(own, key=lambda c: abs(_probability(table.name(c)) - 0.95), default=None)

    lower, upper, sd = map(nearest_to_95, ("lower", "upper", "sd"))
    if lower is not None and upper is not None:
        probability = _probability(table.name(upper))
        table.notes.append(
            f"{table.name(lower)!r} and {table.name(upper)!r} were taken as "
            f"{100 * probability:.3g}% bounds."
        )
        return AgeColumns(depth, [best, lower, upper], False, probability)
    if sd is not None:
        table.notes.append(f"{table.name(sd)!r} was taken as one standard deviation.")
        return AgeColumns(depth, [best, sd])
    if unused := [repr(n) for c, n in enumerate(table.header) if n and c not in (depth, best)]:
        table.notes.append(
            f"No bounds were found among {', '.join(unused[:20])}. Name any with "
            "--age-model-column lower=NAME and upper=NAME."
        )
    return AgeColumns(depth, [best])


def _probability(name: str) -> float:
    """Between a bound with this name and its partner; 95% unless the name says."""
    if (level := _quantile(name)) is not None and 0 < level < 1 and level != 0.5:
        return abs(1 - 2 * level)
    found = re.search(r"(?<![\d.])([5-9]\d(?:[._]\d+)?)", name)
    return float(found[1].replace("_", ".")) / 100 if found else 0.95
