"""Which presenter or page a result has; and its sections, warnings and verdict."""

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.notes import Note, warning, warnings_among
from jaxchar.output import earlier, record_sections, region_sections
from jaxchar.output.comparison import ComparisonPage
from jaxchar.output.peaks import PeaksPresenter
from jaxchar.output.presenter import Presenter
from jaxchar.output.proxy_sections import ProxySections
from jaxchar.output.pulses import PulsesPresenter
from jaxchar.output.region_sections import CompositePage
from jaxchar.output.sections import Page, Section, Verdict, fit_verdict, record_warnings
from jaxchar.output.spline import SplinePresenter

_PAGES: dict[str, type[Page]] = {"composite": CompositePage, "comparison": ComparisonPage}
_PRESENTERS = {"spline": SplinePresenter, "peaks": PeaksPresenter, "pulses": PulsesPresenter}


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
    if earlier.is_earlier(result):
        return [*_not_begun(result), *edits(result), *earlier.warnings(result)]
    parts = (run.get("synthesis", {}), run.get("proxies", {}), run)
    shared = warnings_among(note for about in parts for note in about.get("notes", ()))
    if is_a_fit(run):
        return [*_not_begun(result), *record_warnings(result), *edits(result), *shared]
    return [*_not_begun(result), *edits(result), *shared, *page_of(result).warnings()]


def verdict(result: Findings) -> Verdict:
    if edits(result):
        words = "These are not the results as jaxchar wrote them: a table has been changed."
        return Verdict("bad", words)
    return fit_verdict(result) if is_a_fit(result.run) else page_of(result).verdict()
