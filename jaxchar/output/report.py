"""The one-page offline report, and the view of a result in a notebook."""

import base64
import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.output import charts, figures, methods_text, narrative, pages, sections, workbook
from jaxchar.output.drawing import TWO_COLUMNS, Exhibit, return_intervals, rows, title
from jaxchar.output.lake_plots import magnitude_unit
from jaxchar.output.pages import presenter_of
from jaxchar.output.text import file_stems

_MOST_EMBEDDED = 16  # With more records, the page links to their figures and stays light.
_FIRST_FIGURES = ("fri_by_lake", "sites")


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxchar", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        f.__name__: f for f in (sections.number, sections.chance, sections.figures)
    }
    environment.globals["most_rows"] = sections.MOST_ROWS
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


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


@contextlib.contextmanager
def reporting(result: Findings, folder: Path) -> Iterator[None]:
    """Draw figures/ while the body runs, and write the workbook and report.html."""
    is_fit = is_a_fit(result.run)
    with figures.painting(result, folder, overall=True):
        yield
        workbook.write_workbook(result, folder)
        template = _template(
            presenter_of(result).template if is_fit else "output/templates/page.html"
        )
        plotly = charts.packed_plotly() if is_fit else None
    contents = _contents(result, folder)
    contents |= (
        _of_a_fit(result, contents) if is_fit else {"heading": pages.page_of(result).heading()}
    )
    (folder / "report.html").write_text(template.render(contents, plotly=plotly), encoding="utf-8")


def write_report(result: Findings, folder: Path) -> None:
    """Write report.html, the workbook and figures/."""
    with reporting(result, folder):
        pass


def _contents(result: Findings, folder: Path) -> dict[str, Any]:
    """What every kind of page has."""
    stems, methods = file_stems(result.run["records"]), methods_text.paragraphs(result)
    embed = len(stems) <= _MOST_EMBEDDED
    lakes = [
        {
            "name": name,
            "about": about,
            "title": title(result, name),
            "sections": pages.sections(result, name),
            "figures": _shown(figures.lake_figures(result, name), folder, f"{stems[name]}.", embed),
        }
        for name, about in result.run["records"].items()
    ]
    return {
        "run": result.run,
        "verdict": pages.verdict(result),
        "warnings": [
            *narrative.warnings(result),
            *(f"Not fitted: {why}" for why in result.run["failures"]),
        ],
        "lakes": lakes,
        "sections": pages.sections(result),
        "overall": _shown(figures.overall_figures(result), folder, "", embed=True),
        "methods": methods,
        "computing": methods_text.computing(result),
        "references": methods_text.references(result, methods),
    }


def _of_a_fit(result: Findings, contents: dict[str, Any]) -> dict[str, Any]:
    presenter, by_name = presenter_of(result), {lake["name"]: lake for lake in contents["lakes"]}

    def own_rows(table: str, lake: dict[str, Any]) -> list[dict[Any, Any]]:
        """None, of a table that an earlier release did not save."""
        return (
            rows(result, table, lake["name"]).to_dict("records") if table in result.tables else []
        )

    def of_lake(row: dict[Any, Any]) -> dict[str, Any]:
        name = row["record"]
        return by_name[name] | {
            "row": row,
            "verdict": sections.of_record(result, row),
            "finding": presenter.finding(row),
            "details": narrative.details(result, row),
            "computation": presenter.computation(row),
            "agreement": narrative.agreement(result, name),
            "warnings": sections.warnings_of(result, name),
            "magnitude_unit": magnitude_unit(result, name),
            "intervals_by_zone": return_intervals(result, name)["zone"].value_counts(),
            "own_figures": [exhibit.kind for exhibit in presenter.lake_exhibits(name)],
            "chart": charts.chart_data(result, name),
        }

    lakes = list(map(of_lake, result.tables["summary"].to_dict("records")))
    placed = {
        *_FIRST_FIGURES,
        *(one.kind for part in contents["sections"] for one in part.exhibits),
    }
    return presenter.page() | {
        "heading": f"Fire history: {f'{len(lakes):,} records' if lakes[1:] else lakes[0]['title']}",
        "lakes": lakes,
        "has_episodes": presenter.has_episodes,
        "rows": own_rows,
        "meaning": f"{presenter.definition()} {presenter.meaning()}".strip(),
        "probability_means": presenter.probability_means,
        "regional": narrative.regional_findings(result) if "network" in result.run else None,
        "ranking": sections.ranking(result),
        "first_figures": _FIRST_FIGURES,
        "other_figures": [kind for kind in contents["overall"] if kind not in placed],
        "least_signal": LEAST_SIGNAL_TO_NOISE,
    }


def notebook_html(result: Findings) -> str:
    [png] = figures.first_figure(result, None).files("png").values()
    return _template("output/templates/notebook.html").render(
        lines=narrative.overview(result), image=_embedded(png)
    )
