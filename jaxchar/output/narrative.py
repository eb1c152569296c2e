"""Results in words: the plain-language summary, with warnings first."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxchar.history.findings import Findings, has_episodes, is_a_fit
from jaxchar.output import pages
from jaxchar.output.drawing import title
from jaxchar.output.pages import presenter_of
from jaxchar.output.presenter import years
from jaxchar.output.sections import warnings_of

_MOST_WARNINGS = 10


def not_begun(result: Findings) -> str:
    if not (names := result.run.get("not_begun")):
        return ""
    return (
        f"Warning: time ran out before {len(names):,} of the records, from {names[0]} on. Run the "
        "same command with --resume to carry on."
    )


def agreement(result: Findings, record: str) -> str | None:
    if (tolerance := result.run["records"][record].get("agreement_years")) is None:
        return None
    table = result.tables["agreement"]
    own = table[table["record"] == record]
    return (
        f"CharAnalysis lists {own['charanalysis_age'].count()} peaks and jaxchar "
        f"{own['age'].count()} fires; {own['agreed'].sum()} agree within {tolerance:.0f} years."
    )


def regional_findings(result: Findings) -> list[str]:
    """The headline first."""
    region = result.tables["region"].set_index("quantity")
    if region.loc["regional_mean_fri"].isna().any():
        text = ["No lake has a return interval, so there is no regional one."]
    else:
        fri = years(*region.loc["regional_mean_fri"])
        what = "interval between fire episodes" if has_episodes(result) else "fire return interval"
        text = [f"The regional mean {what} is {fri}."]
        if "fire_rotation" in region.index and region.loc["fire_rotation"].notna().all():
            text.append(
                "The fires seen give a rotation, the time to burn an area as large as the region, "
                f"of {years(*region.loc['fire_rotation'])}."
            )
    return text + presenter_of(result).regional_findings()


def warnings(result: Findings) -> list[str]:
    records = result.run["records"] if is_a_fit(result.run) else ()
    own = [
        f"{title(result, name)}: " * (len(records) > 1) + warning
        for name in records
        for warning in warnings_of(result, name)
    ]
    return list(filter(None, [not_begun(result), *own, *pages.warnings(result)]))


def details(result: Findings, row: Mapping[Any, Any]) -> list[str]:
    """What follows a record's headline, in the terminal and in the report."""
    presenter, name = presenter_of(result), row["record"]
    return [*presenter.zones(name), *presenter.changes(name), *presenter.remarks(row)]


def _lake_table(result: Findings) -> list[str]:
    def interval(row: Mapping[Any, Any], *columns: str) -> str:
        return (
            "none"
            if pd.isna(row[columns[0]])
            else "{:,.0f} ({:,.0f} to {:,.0f})".format(*map(row.get, columns))
        )

    cells = [("Lake", "Episodes", "Years between them", "Pooled with the others")]
    cells += [
        (
            title(result, row["record"]),
            str(row["n_fires"]),
            interval(row, "mean_fri", "fri_lower", "fri_upper"),
            interval(row, "pooled_fri", "pooled_fri_lower", "pooled_fri_upper"),
        )
        for row in result.tables["summary"].to_dict("records")
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _said(result: Findings, record: str | None) -> list[str]:
    return [said for section in pages.sections(result, record) for said in section.sentences]


def overview(result: Findings) -> list[str]:
    lines = warnings(result)
    if not is_a_fit(result.run):
        if len(lines) > _MOST_WARNINGS:
            lines[_MOST_WARNINGS:] = [
                f"The report has {len(lines) - _MOST_WARNINGS:,} more warnings."
            ]
        lines += [pages.verdict(result).words, *_said(result, None)]
        for name in result.run["records"]:
            for number, said in enumerate(_said(result, name)):
                lines.append(f"  {said}" if number else f"{title(result, name)}: {said}")
        return lines
    presenter, summary = presenter_of(result), result.tables["summary"].to_dict("records")
    if "network" in result.run:
        if presenter.has_episodes:
            lines, summary = lines + _lake_table(result), []
        headline, *others = regional_findings(result)
        lines += [headline, *(f"  {said}" for said in (*others, *_said(result, None)))]
    for row in summary:
        name = row["record"]
        lines.append(f"{title(result, name)}: {presenter.finding(row)}")
        more = (*details(result, row), agreement(result, name), *_said(result, name))
        lines += [f"  {sentence}" for sentence in more if sentence]
    return list(filter(None, [*lines, presenter.definition(), presenter.remark]))
