"""What is said of a result: its presenter, sections, warnings and verdict, and their summary."""

import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.draws import bounded_names
from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.history.return_intervals import FRI_COLUMNS
from jaxchar.notes import Note, warning, warnings_among
from jaxchar.output import earlier, record_sections, region_sections
from jaxchar.output.comparison import ComparisonPage
from jaxchar.output.drawing import rows, title
from jaxchar.output.peaks import PeaksPresenter
from jaxchar.output.presenter import Presenter
from jaxchar.output.proxy_sections import ProxySections
from jaxchar.output.pulses import PulsesPresenter
from jaxchar.output.region_sections import CompositePage
from jaxchar.output.sections import Page, Section, Verdict, fit_verdict, record_warnings
from jaxchar.output.sentences import EPISODE, Row, finding, in_a_row, years
from jaxchar.output.spline import SplinePresenter

_PAGES: dict[str, type[Page]] = {"composite": CompositePage, "comparison": ComparisonPage}
_PRESENTERS = {"spline": SplinePresenter, "peaks": PeaksPresenter, "pulses": PulsesPresenter}

_MOST_WARNINGS = 10
_MOST_DESCRIBED = 30  # In the terminal. More records get a line each.


def presenter_of(result: Findings) -> Presenter:
    """A user's detector has the words and figures that suit any method."""
    settings = result.run["settings"]
    kind = Presenter if "detector" in settings else _PRESENTERS.get(settings["model"], Presenter)
    return kind(result)


def page_of(result: Findings) -> Page:
    if (kind := result.run["kind"]) not in _PAGES:
        raise InputError(f"This jaxchar knows no results of the kind {kind!r}. Upgrade jaxchar.")
    return _PAGES[kind](result)


def sections(result: Findings, record: str | None = None) -> list[Section]:
    """One record's, or those of all together."""
    if not is_a_fit(result.run):
        return page_of(result).sections(record)
    first = record_sections.sections(result, record) if record else region_sections.sections(result)
    return first + ProxySections(result, record, presenter_of(result).probability_name).sections()


def edits(result: Findings) -> list[Note]:
    if not (names := result.run.get("edited")):
        return []
    text = (
        f"these tables have been changed since jaxchar wrote them: {', '.join(names)}. What is "
        "shown follows the files as they now are. Run the analysis again to be sure of it."
    )
    return [warning("edited-tables", text)]


def _not_begun(result: Findings) -> list[Note]:
    if not (names := result.run.get("not_begun")):
        return []
    text = (
        f"time ran out before {len(names):,} of the records, from {names[0]} on. Run the same "
        "command with --resume to carry on."
    )
    return [warning("not-begun", text)]


def warnings(result: Findings) -> list[str]:
    """As users read them: among several records, after the record's name."""
    run = result.run
    first = [*_not_begun(result), *edits(result)]
    if earlier.is_earlier(result):
        return [*first, *earlier.warnings(result)]
    parts = (run.get("synthesis", {}), run.get("proxies", {}), run)
    shared = warnings_among(note for about in parts for note in about.get("notes", ()))
    if is_a_fit(run):
        return [*first, *record_warnings(result), *shared]
    return [*first, *shared, *page_of(result).warnings()]


def verdict(result: Findings) -> Verdict:
    if edits(result):
        words = "These are not the results as jaxchar wrote them: a table has been changed."
        return Verdict("bad", words)
    return fit_verdict(result) if is_a_fit(result.run) else page_of(result).verdict()


def overview(result: Findings) -> list[str]:
    """The lines that the terminal and a notebook show."""
    cautions = warnings(result)
    if earlier.is_earlier(result):
        return [*_first(cautions), earlier.origin(result), earlier.MEANING]
    if not is_a_fit(result.run):
        lines = [*_first(cautions), verdict(result).words, *_sentences(result, None)]
        for name in result.run["records"]:
            if sentences := _sentences(result, name):
                lines += _indented(f"{title(result, name)}: {sentences[0]}", sentences[1:])
        return lines
    if "network" in result.run:
        headline, *others = regional_findings(result)
        region = _indented(headline, others + _sentences(result, None))
        return [*cautions, *_lake_table(result), *region, EPISODE]
    if len(result.run["records"]) > _MOST_DESCRIBED:
        return [*cautions, *_lake_table(result), EPISODE]
    presenter, lines = presenter_of(result), []
    for row in result.tables["summary"].to_dict("records"):
        name = row["record"]
        more = [*presenter.details(row), agreement(result, name), *_sentences(result, name)]
        lines += _indented(f"{title(result, name)}: {finding(row)}", more)
    return [*cautions, *lines, EPISODE]


def _first(warnings: list[str]) -> list[str]:
    if (more := len(warnings) - _MOST_WARNINGS) <= 0:
        return warnings
    return [*warnings[:_MOST_WARNINGS], f"The report has {more:,} more warnings."]


def _indented(headline: str, sentences: list[str]) -> list[str]:
    return [headline, *(f"  {sentence}" for sentence in sentences if sentence)]


def _sentences(result: Findings, record: str | None) -> list[str]:
    return [text for section in sections(result, record) for text in section.sentences]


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
    if left_out := result.run["network"]["left_out_of_fires"]:
        names = in_a_row([title(result, name) for name in left_out])
        text.append(f"The regional figures leave out {names}: noise, or too coarse to show fires.")
    return text + presenter_of(result).regional_findings()


def _lake_table(result: Findings) -> list[str]:
    def interval(row: Row, *columns: str) -> str:
        if pd.isna(row[columns[0]]):
            return "none"
        return "{:,.0f} ({:,.0f} to {:,.0f})".format(*map(row.get, columns))

    heading, fris = ["Lake", "Episodes", "Years between them"], [FRI_COLUMNS]
    if "network" in result.run:
        heading.append("Pooled with the others")
        fris.append(list(bounded_names("pooled_fri")))
    cells = [heading]
    for row in result.tables["summary"].to_dict("records"):
        intervals = (interval(row, *columns) for columns in fris)
        cells.append([title(result, row["record"]), str(row["n_fires"]), *intervals])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
