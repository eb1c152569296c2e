"""Which page a result has, and the sections that any result may add to its own."""

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.output import record_sections, region_sections
from jaxchar.output.comparison_page import ComparisonPage
from jaxchar.output.composite_page import CompositePage
from jaxchar.output.peaks import PeaksPresenter
from jaxchar.output.presenter import Presenter
from jaxchar.output.proxy_sections import Proxies
from jaxchar.output.pulses import PulsesPresenter
from jaxchar.output.sections import Page, Section, Verdict, of_fit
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
    own = record_sections.sections(result, record) if record else region_sections.sections(result)
    return [*own, *Proxies(result, record, presenter_of(result).probability_name).sections()]


def edits(result: Findings) -> list[str]:
    names = ", ".join(result.run.get("edited", ()))
    return [
        f"Warning: these tables have been changed since jaxchar wrote them: {names}. What is shown "
        "follows the files as they now are. Run the analysis again to be sure of it."
    ] * bool(names)


def verdict(result: Findings) -> Verdict:
    if edits(result):
        return Verdict(
            "bad", "These are not the results as jaxchar wrote them: a table has been changed."
        )
    return of_fit(result) if is_a_fit(result.run) else page_of(result).verdict()


def warnings(result: Findings) -> list[str]:
    """Those that a fit does not keep under a record."""
    notes = [
        n for part in ("synthesis", "proxies") for n in result.run.get(part, {}).get("notes", ())
    ]
    notes += result.run.get("notes", ())
    own = [] if is_a_fit(result.run) else page_of(result).warnings()
    return [*edits(result), *(note for note in notes if note.startswith("Warning")), *own]
