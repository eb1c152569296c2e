"""The one-page offline report, with its charts that zoom; and a result's view in a notebook."""

import base64
import contextlib
import functools
import gzip
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from jaxchar.errors import without_folders
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.notes import warnings_among
from jaxchar.output import (
    char_plots,
    drawing,
    earlier,
    figures,
    methods_text,
    pages,
    sections,
    sentences,
)
from jaxchar.output.drawing import TWO_COLUMNS, Exhibit, rows
from jaxchar.output.text import file_stems
from jaxchar.output.workbook import write_workbook

if TYPE_CHECKING:
    from jinja2 import Template

_MOST_EMBEDDED = 16  # With more records, the page links to their figures and stays light.
_FIRST_FIGURES = ("fri_by_lake", "sites")
_CHART_DIGITS = 4


@contextlib.contextmanager
def reporting(result: Findings, folder: Path) -> Iterator[None]:
    """Draw figures/ while the body runs, and write the workbook and report.html."""
    if earlier.is_earlier(result):
        yield
        write_workbook(result, folder)
        page = _earlier_page(result)
    else:
        is_fit = is_a_fit(result.run)
        with figures.painting(result, folder, overall=True):
            yield
            write_workbook(result, folder)
            template = _template(pages.presenter_of(result).template if is_fit else "page.html")
            plotly = _packed_plotly() if is_fit else None
        contents = _contents(result, folder)
        if is_fit:
            page = template.render(contents | _fit_contents(result, contents), plotly=plotly)
        else:
            page = template.render(contents, heading=pages.page_of(result).heading())
    (folder / "report.html").write_text(page, encoding="utf-8")


def write_report(result: Findings, folder: Path) -> None:
    """Write report.html, the workbook and figures/."""
    with reporting(result, folder):
        pass


def notebook_html(result: Findings) -> str:
    image = None
    if not earlier.is_earlier(result):
        [png] = figures.first_figure(result, None).files("png").values()
        image = _embedded(png)
    return _template("notebook.html").render(lines=pages.overview(result), image=image)


@functools.cache
def _template(name: str) -> "Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxchar.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for form in (sentences.number, sentences.chance, sentences.significant):
        environment.filters[form.__name__] = form
    environment.globals["most_rows"] = sections.MOST_ROWS
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


def _earlier_page(result: Findings) -> str:
    failures = map(without_folders, result.run["failures"])
    return _template("earlier.html").render(
        heading="Results of an earlier jaxchar",
        warnings=[*pages.warnings(result), *(f"Not fitted: {why}" for why in failures)],
        meaning=f"{earlier.origin(result)} {earlier.MEANING}",
        tables=earlier.shareable_tables(result),
    )


def _embedded(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _shown(exhibits: Iterable[Exhibit], folder: Path, prefix: str, embed: bool) -> dict[str, Any]:
    shown = {}
    for exhibit in exhibits:
        stem = f"{figures.FOLDER}/{prefix}{exhibit.kind}"
        image = _embedded((folder / f"{stem}.png").read_bytes()) if embed else quote(f"{stem}.png")
        shown[exhibit.kind] = exhibit._asdict() | {
            "image": image,
            "pdf": quote(f"{stem}.pdf"),
            "share": exhibit.width / TWO_COLUMNS,
        }
    return shown


def _contents(result: Findings, folder: Path) -> dict[str, Any]:
    """What the page of a fit, a composite or a comparison has."""
    stems, methods = file_stems(result.run["records"]), methods_text.paragraphs(result)
    embed = len(stems) <= _MOST_EMBEDDED
    lakes = [
        {
            "name": name,
            "about": about,
            "title": drawing.title(result, name),
            "sections": pages.sections(result, name),
            "figures": _shown(figures.exhibits(result, name), folder, f"{stems[name]}.", embed),
        }
        for name, about in result.run["records"].items()
    ]
    failures = [f"Not fitted: {why}" for why in result.run["failures"]]
    return {
        "run": result.run,
        "verdict": pages.verdict(result),
        "warnings": pages.warnings(result) + failures,
        "lakes": lakes,
        "sections": pages.sections(result),
        "overall": _shown(figures.exhibits(result, None), folder, "", embed=True),
        "methods": methods,
        "computing": methods_text.computing(result),
        "references": methods_text.references(result, methods),
    }


def _fit_contents(result: Findings, contents: dict[str, Any]) -> dict[str, Any]:
    presenter = pages.presenter_of(result)
    by_name = {lake["name"]: lake for lake in contents["lakes"]}

    def of_lake(row: sentences.Row) -> dict[str, Any]:
        name = row["record"]
        return by_name[name] | {
            "row": row,
            "verdict": sections.record_verdict(result, row),
            "finding": sentences.finding(row),
            "agreement": pages.agreement(result, name),
            "warnings": warnings_among(result.run["records"][name]["notes"]),
            "intervals_by_zone": rows(result, "return_intervals", name)["zone"].value_counts(),
            "own_figures": [exhibit.kind for exhibit in presenter.lake_exhibits(name)],
            "chart": _chart(result, name),
        }

    lakes = list(map(of_lake, result.tables["summary"].to_dict("records")))
    placed = [exhibit.kind for section in contents["sections"] for exhibit in section.exhibits]
    placed += _FIRST_FIGURES
    return {
        "heading": f"Fire history: {f'{len(lakes):,} records' if lakes[1:] else lakes[0]['title']}",
        "lakes": lakes,
        "presenter": presenter,
        "rows": lambda table, lake: rows(result, table, lake["name"]).to_dict("records"),
        "meaning": f"{sentences.EPISODE} {presenter.meaning()}",
        "regional": pages.regional_findings(result) if "network" in result.run else None,
        "ranking": sections.ranking(result),
        "first_figures": _FIRST_FIGURES,
        "other_figures": [kind for kind in contents["overall"] if kind not in placed],
    }


@functools.cache
def _packed_plotly() -> str:
    """Compressed to a third, for the page to unpack: it must open offline."""
    from plotly.offline import get_plotlyjs

    return base64.b64encode(gzip.compress(get_plotlyjs().encode(), 2, mtime=0)).decode()


def _chart(result: Findings, record: str) -> dict[str, Any]:
    """What charts.js draws."""
    samples, fires = drawing.samples(result, record), rows(result, "fires", record)
    samples["depth"] = (samples["depth_top"] + samples["depth_bot"]) / 2
    bottoms = samples["age_bot"].dropna()
    holding = bottoms.index[np.minimum(np.searchsorted(bottoms, fires["age"]), len(bottoms) - 1)]
    places = _lists(samples, "age", "age_top", "age_bot", "depth")
    listed = _lists(fires, "age", "age_lower", "age_upper", "probability", "magnitude")
    return {
        "unit": drawing.amount_unit(result, record),
        "char_unit": drawing.char_unit(result, record),
        "magnitude_unit": drawing.magnitude_unit(result, record),
        "probability_name": pages.presenter_of(result).probability_word,
        "least_signal": LEAST_SIGNAL_TO_NOISE,
        "log_range": char_plots.log_range(samples),
        "log_ticks": drawing.log_ticks(*char_plots.log_range(samples)),
        "samples": places | _lists(samples, "count", "char", "char_background", "p_fire", "sni"),
        "fires": listed | {"sample": holding.tolist()},
        "zones": _lists(char_plots.given_zones(result, record), "zone", "age_top", "age_bot"),
        "known": char_plots.marked_ages(result, record, "known_fires", "age"),
        "charanalysis": char_plots.marked_ages(result, record, "agreement", "charanalysis_age"),
    }


def _lists(table: pd.DataFrame, *columns: str) -> dict[str, list[float | None]]:
    """With few digits, to keep the page light."""

    def short(value: float, name: str) -> float | None:
        if not np.isfinite(value):
            return None
        is_place = name.startswith(("age", "depth"))
        return round(value, 2) if is_place else float(f"{value:.{_CHART_DIGITS}g}")

    return {
        name: [short(v, name) for v in table[name].to_numpy(float).tolist()] for name in columns
    }
