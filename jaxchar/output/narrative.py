"""Results in words: the plain-language summary, with warnings first."""

import pandas as pd

from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.output import earlier, pages
from jaxchar.output.drawing import rows, title
from jaxchar.output.pages import presenter_of
from jaxchar.output.sentences import EPISODE, Row, finding, years

_MOST_WARNINGS = 10


def overview(result: Findings) -> list[str]:
    """The lines that the terminal and a notebook show."""
    warnings = pages.warnings(result)
    if earlier.is_earlier(result):
        return [*_first(warnings), earlier.origin(result), earlier.MEANING]
    if not is_a_fit(result.run):
        lines = [*_first(warnings), pages.verdict(result).words, *_sentences(result, None)]
        for name in result.run["records"]:
            if sentences := _sentences(result, name):
                lines += _indented(f"{title(result, name)}: {sentences[0]}", sentences[1:])
        return lines
    if "network" in result.run:
        headline, *others = regional_findings(result)
        region = _indented(headline, others + _sentences(result, None))
        return [*warnings, *_lake_table(result), *region, EPISODE]
    presenter, lines = presenter_of(result), []
    for row in result.tables["summary"].to_dict("records"):
        name = row["record"]
        more = [*presenter.details(row), agreement(result, name), *_sentences(result, name)]
        lines += _indented(f"{title(result, name)}: {finding(row)}", more)
    return [*warnings, *lines, EPISODE]


def _first(warnings: list[str]) -> list[str]:
    if (more := len(warnings) - _MOST_WARNINGS) <= 0:
        return warnings
    return [*warnings[:_MOST_WARNINGS], f"The report has {more:,} more warnings."]


def _indented(headline: str, sentences: list[str]) -> list[str]:
    return [headline, *(f"  {sentence}" for sentence in sentences if sentence)]


def _sentences(result: Findings, record: str | None) -> list[str]:
    return [text for section in pages.sections(result, record) for text in section.sentences]


def agreement(result: Findings, record: str) -> str:
    """With CharAnalysis, if its results were given."""
    if (tolerance := result.run["records"][record].get("agreement_years")) is None:
        return ""
    pairs = rows(result, "agreement", record)
    return (
        f"CharAnalysis lists {pairs['charanalysis_age'].count()} peaks and jaxchar "
        f"{pairs['age'].count()} fires; {pairs['agreed'].sum()} agree within {tolerance:.0f} years."
    )


def regional_findings(result: Findings) -> list[str]:
    """The headline first."""
    region = result.tables["region"].set_index("quantity")
    fri, rotation = region.loc["regional_mean_fri"], region.loc["fire_rotation"]
    if fri.isna().any():
        text = ["No lake has a return interval, so there is no regional one."]
    else:
        text = [f"The regional mean interval between fire episodes is {years(*fri)}."]
        if rotation.notna().all():
            text.append(
                "The fires seen give a rotation, the time to burn an area as large as the region, "
                f"of {years(*rotation)}."
            )
    return text + presenter_of(result).regional_findings()


def _lake_table(result: Findings) -> list[str]:
    def interval(row: Row, *columns: str) -> str:
        if pd.isna(row[columns[0]]):
            return "none"
        return "{:,.0f} ({:,.0f} to {:,.0f})".format(*map(row.get, columns))

    cells = [("Lake", "Episodes", "Years between them", "Pooled with the others")]
    for row in result.tables["summary"].to_dict("records"):
        alone = interval(row, "mean_fri", "fri_lower", "fri_upper")
        pooled = interval(row, "pooled_fri", "pooled_fri_lower", "pooled_fri_upper")
        cells.append((title(result, row["record"]), str(row["n_fires"]), alone, pooled))
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
