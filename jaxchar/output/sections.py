"""The parts of a report: sections, the numbers in them, and verdicts."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings
from jaxchar.options import IDLE_OPTION
from jaxchar.output.drawing import Exhibit, rows, title

MOST_ROWS = 300


_MUCH_OF_THE_LIST = 0.25


class Listing(NamedTuple):
    """Some columns of the saved `table`, in words. Its first `text_columns` are not numbers."""

    table: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1


class Section(NamedTuple):
    """The terminal gets its `sentences` too."""

    title: str
    sentences: Sequence[str] = ()
    exhibits: Sequence[Exhibit] = ()
    listings: Sequence[Listing] = ()
    notes: Sequence[str] = ()


class Verdict(NamedTuple):
    """Whether a result can be trusted. `level` is good, caution or bad."""

    level: str
    words: str


class Page:
    """The report of a result that is not one method's fit."""

    def __init__(self, result: Findings) -> None:
        self.result, self.run, self.tables = result, result.run, result.tables

    def heading(self) -> str:
        raise NotImplementedError

    def verdict(self) -> Verdict:
        raise NotImplementedError

    def warnings(self) -> list[str]:
        return []

    def sections(self, record: str | None) -> list[Section]:
        """One record's, or with None those of all together."""
        raise NotImplementedError

    def methods(self) -> list[str]:
        """Paragraphs."""
        raise NotImplementedError


def number(value: float, decimals: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:z,.{decimals}f}"


def figures(value: float, digits: int = 2) -> str:
    """Significant ones, so that a small amount does not read as zero."""
    return "–" if math.isnan(value) else f"{Decimal(f'{value:.{digits}g}'):z,f}"


def chance(value: float) -> str:
    return "below 0.01" if value < 0.005 else "above 0.99" if value > 0.995 else number(value, 2)


def bounded(row: Mapping[Any, Any], name: str, decimals: int = 0, stem: str = "") -> str:
    """Such as: 134 (105 to 175)."""
    lower, upper = (row[f"{stem or name}_{end}"] for end in ("lower", "upper"))
    if math.isnan(row[name] + lower + upper):
        return number(row[name], decimals)
    return f"{number(row[name], decimals)} ({number(lower, decimals)} to {number(upper, decimals)})"


def counted(amount: int, thing: str) -> str:
    return f"{amount:,} {thing}{'' if amount == 1 else 's'}"


def in_a_row(items: Sequence[str], most: int = 1000) -> str:
    """Such as: a, b and c."""
    named = [*items[:most], *[f"{len(items) - most:,} more"] * (len(items) > most)]
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))


def warnings_of(result: Findings, record: str) -> list[str]:
    return [note for note in result.run["records"][record]["notes"] if note.startswith("Warning")]


def of_record(result: Findings, row: Mapping[Any, Any]) -> Verdict:
    fires = rows(result, "fires", row["record"])
    weak = int(fires["low_signal"].sum()) if "low_signal" in fires else 0
    if not row["converged"]:
        return Verdict("bad", "Do not rely on this result: the fit has not converged.")
    if row["signal_to_noise"] < LEAST_SIGNAL_TO_NOISE:
        return Verdict(
            "bad",
            "Do not rely on single fires: peaks do not stand out from the noise. The CHAR can be "
            "used.",
        )
    if warnings := [
        w for w in warnings_of(result, row["record"]) if getattr(w, "code", "") != IDLE_OPTION
    ]:
        return Verdict(
            "caution", f"Use this result with care: it has {counted(len(warnings), 'warning')}."
        )
    if weak > _MUCH_OF_THE_LIST * len(fires):
        return Verdict(
            "caution",
            f"Use this result with care: {weak:,} of its {len(fires):,} fires lie where peaks do "
            "not stand out from the noise.",
        )
    return Verdict(
        "good",
        "This result can be used: peaks stand out from the noise, and no check gave a warning.",
    )


def of_fit(result: Findings) -> Verdict:
    summary = result.tables["summary"]
    each = [of_record(result, row) for row in summary.to_dict("records")]
    missing = len(result.run["failures"]) + len(result.run.get("not_begun", ()))
    if len(each) == 1 and not missing:
        return each[0]
    if "network" in result.run and not summary["converged"].all():
        return Verdict("bad", "Do not rely on this result: the network's fit has not converged.")
    levels = Counter(verdict.level for verdict in each)
    if levels["good"] == len(each) and not missing:
        return Verdict(
            "good", f"These results can be used: all {len(each):,} records pass every check."
        )
    parts = {"can be used": levels["good"], "can be used with care": levels["caution"]}
    parts |= {"should not be relied on": levels["bad"], "could not be fitted": missing}
    said = in_a_row([f"{number:,} {words}" for words, number in parts.items() if number])
    return Verdict(
        "bad" if levels["bad"] == len(each) else "caution",
        f"Of {len(each) + missing:,} records, {said}.",
    )


def ranking(result: Findings) -> str:
    """By each one's own FRI, since pooling understates real differences."""
    known = result.tables["summary"].dropna(subset=["fri_lower", "fri_upper"])
    lower, upper = (known[f"fri_{end}"].to_numpy(float) for end in ("lower", "upper"))
    pairs = len(known) * (len(known) - 1) // 2
    if not pairs:
        return "The records cannot be ranked: fewer than two have a return interval."
    if not (apart := int(np.searchsorted(np.sort(upper), lower).sum())):
        return "The records cannot be ranked: the 95% intervals of all their own FRIs overlap."
    first, last = (
        title(result, known["record"].iloc[at]) for at in (upper.argmin(), lower.argmax())
    )
    how = "can be ranked" if apart == pairs else "can be ranked only in part"
    return (
        f"The records {how}: the 95% intervals of their own FRIs lie apart for {apart:,} of "
        f"{counted(pairs, 'pair')}. Most clearly, {first} burned more often than {last}."
    )
