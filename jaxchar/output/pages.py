"""Which page a result has, and the sections that any result may add to its own."""

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.methods import presenter_of
from jaxchar.presentation import region_sections, verdicts
from jaxchar.presentation.comparison_page import ComparisonPage
from jaxchar.presentation.composite_page import CompositePage
from jaxchar.presentation.proxy_sections import Proxies
from jaxchar.presentation.sections import Page, Section, Verdict

_PAGES: dict[str, type[Page]] = {"composite": CompositePage, "comparison": ComparisonPage}


def page_of(result: Findings) -> Page:
    if (kind := result.run["kind"]) not in _PAGES:
        raise InputError(f"This jaxchar knows no results of the kind {kind!r}. Upgrade jaxchar.")
    return _PAGES[kind](result)


def sections(result: Findings, record: str | None = None) -> list[Section]:
    """One record's, or those of all together."""
    if not is_a_fit(result.run):
        return page_of(result).sections(record)
    regional = region_sections.sections(result) if record is None else []
    return [*regional, *Proxies(result, record, presenter_of(result).probability_name).sections()]


def verdict(result: Findings) -> Verdict:
    return verdicts.of_fit(result) if is_a_fit(result.run) else page_of(result).verdict()


def warnings(result: Findings) -> list[str]:
    """Those that a fit does not keep under a record."""
    notes = [
        n for part in ("synthesis", "proxies") for n in result.run.get(part, {}).get("notes", ())
    ]
    own = [] if is_a_fit(result.run) else page_of(result).warnings()
    return [*(note for note in notes if note.startswith("Warning")), *own]
