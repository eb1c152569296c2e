"""The parts of a report: its sections, and the verdict on a fit."""

import abc
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxchar.history.findings import Findings
from jaxchar.history.verdict import NOISE
from jaxchar.methods.peaks.check import METHODS_DIFFER
from jaxchar.notes import warnings_among
from jaxchar.options import IDLE_OPTION
from jaxchar.output.drawing import Exhibit, rows, title
from jaxchar.output.sentences import Row, counted, in_a_row

MOST_ROWS = 300
_MUCH_OF_THE_LIST = 0.25


class Listing(NamedTuple):
    """Some columns of the saved `table`, in words. Its first `text_columns` are not numbers."""

    table: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1

    @classmethod
    def of(
        cls, table: str, lines: list[dict[str, str]], note: str = "", text_columns: int = 1
    ) -> "Listing":
        """From at least one row of cells, by their heads."""
        cells = [list(line.values()) for line in lines]
        return cls(table, list(lines[0]), cells, note, text_columns)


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


class Page(abc.ABC):
    """The report of a result that is not one method's fit."""

    def __init__(self, result: Findings) -> None:
        self.result, self.run, self.tables = result, result.run, result.tables

    @abc.abstractmethod
    def heading(self) -> str: ...

    @abc.abstractmethod
    def verdict(self) -> Verdict: ...

    @abc.abstractmethod
    def warnings(self) -> list[str]: ...

    @abc.abstractmethod
    def first_figure(self, record: str) -> Exhibit: ...

    @abc.abstractmethod
    def sections(self, record: str | None) -> list[Section]:
        """One record's, or with None those of all together."""

    @abc.abstractmethod
    def methods(self) -> list[list[str]]:
        """The sentences of each paragraph."""


def record_warnings(result: Findings) -> list[str]:
    records = result.run["records"]
    return [
        f"{title(result, name)}: {note}" if len(records) > 1 else note
        for name, about in records.items()
        for note in warnings_among(about["notes"])
    ]


def record_verdict(result: Findings, row: Row) -> Verdict:
    if not row["converged"]:
        return Verdict("bad", "Do not rely on this result: the fit has not converged.")
    about = result.run["records"][row["record"]]
    if row["verdict"] == NOISE:
        why = "peaks do not stand out from the noise"
        return Verdict("bad", f"Do not rely on single fires: {why}. The CHAR can be used.")
    if why := about["why_no_fri"]:
        words = f"This record cannot give a fire return interval: {why}. The CHAR can be used."
        return Verdict("caution", words)
    warnings = warnings_among(about["notes"])
    if any(note.code == METHODS_DIFFER for note in warnings):
        why = "the threshold ensemble's FRI differs from it by over a half"
        return Verdict("caution", f"Use this result with care: {why}.")
    if serious := sum(note.code != IDLE_OPTION for note in warnings):
        why = f"it has {counted(serious, 'warning')}"
        return Verdict("caution", f"Use this result with care: {why}.")
    fires = rows(result, "fires", row["record"])
    if (weak := int(fires["low_signal"].sum())) > _MUCH_OF_THE_LIST * len(fires):
        where = "where peaks do not stand out from the noise"
        why = f"{weak:,} of its {len(fires):,} fires lie {where}"
        return Verdict("caution", f"Use this result with care: {why}.")
    why = "peaks stand out from the noise, and no check gave a warning"
    return Verdict("good", f"This result can be used: {why}.")


def fit_verdict(result: Findings) -> Verdict:
    summary = result.tables["summary"]
    verdicts = [record_verdict(result, row) for row in summary.to_dict("records")]
    missing = len(result.run["failures"]) + len(result.run.get("not_begun", ()))
    if (total := len(verdicts) + missing) == 1:
        return verdicts[0]
    if "network" in result.run and not summary["converged"].all():
        return Verdict("bad", "Do not rely on this result: the network's fit has not converged.")
    levels = Counter(verdict.level for verdict in verdicts)
    if levels["good"] == total:
        why = f"all {total:,} records pass every check"
        return Verdict("good", f"These results can be used: {why}.")
    parts = {"can be used": levels["good"], "can be used with care": levels["caution"]}
    parts |= {"should not be relied on": levels["bad"], "could not be fitted": missing}
    tally = in_a_row([f"{records:,} {words}" for words, records in parts.items() if records])
    level = "bad" if levels["bad"] == len(verdicts) else "caution"
    return Verdict(level, f"Of {total:,} records, {tally}.")


def ranking(result: Findings) -> str:
    """By each one's own FRI, since pooling understates real differences."""
    known = result.tables["summary"].dropna(subset=["fri_lower", "fri_upper"])
    lower, upper = (known[f"fri_{end}"].to_numpy(float) for end in ("lower", "upper"))
    pairs = len(known) * (len(known) - 1) // 2
    if not pairs:
        return "The records cannot be ranked: fewer than two have a return interval."
    if not (apart := int(np.searchsorted(np.sort(upper), lower).sum())):
        return "The records cannot be ranked: the 95% intervals of all their own FRIs overlap."
    first = title(result, known["record"].iloc[upper.argmin()])
    last = title(result, known["record"].iloc[lower.argmax()])
    how = "can be ranked" if apart == pairs else "can be ranked only in part"
    return (
        f"The records {how}: the 95% intervals of their own FRIs lie apart for {apart:,} of "
        f"{counted(pairs, 'pair')}. Most clearly, {first} burned more often than {last}."
    )
