"""The one-page offline report, and the view of a result in a notebook."""

import base64
import contextlib
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings
from jaxchar.methods import presenter_of
from jaxchar.output import charts, figures, methods_text, narrative, painters, workbook
from jaxchar.output.text import file_stems
from jaxchar.presentation.drawing import return_intervals, rows, title
from jaxchar.presentation.exhibits import TWO_COLUMNS, Exhibit
from jaxchar.presentation.lake_plots import magnitude_unit

_MOST_EMBEDDED = 16  # With more records, the page links to their figures and stays light.


def _number(value: float, decimals: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:z,.{decimals}f}"


def _figures(value: float) -> str:
    """Two significant ones, so that a small amount does not read as zero."""
    return "–" if math.isnan(value) else f"{float(f'{value:.2g}'):,.12g}"


def _chance(value: float) -> str:
    return "below 0.01" if value < 0.005 else "above 0.99" if value > 0.995 else _number(value, 2)


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxchar", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "chance": _chance, "figures": _figures}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


def _embedded(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _shown(exhibits: Iterable[Exhibit], folder: Path, prefix: str, embed: bool) -> dict[str, Any]:
    shown = {}
    for exhibit in exhibits:
        name = f"{painters.FOLDER}/{prefix}{exhibit.kind}.png"
        image = _embedded((folder / name).read_bytes()) if embed else quote(name)
        shown[exhibit.kind] = exhibit._asdict() | {
            "image": image,
            "share": exhibit.width / TWO_COLUMNS,
        }
    return shown


@contextlib.contextmanager
def reporting(result: Findings, folder: Path) -> Iterator[None]:
    """Draw figures/ while the body runs, and write the workbook and report.html."""
    with painters.painting(result, folder, overall=True):
        yield
        workbook.write_workbook(result, folder)
        template, plotly = _template(presenter_of(result).template), charts.packed_plotly()
    page = template.render(plotly=plotly, **_contents(result, folder))
    (folder / "report.html").write_text(page, encoding="utf-8")


def write_report(result: Findings, folder: Path) -> None:
    """Write report.html, the workbook and figures/."""
    with reporting(result, folder):
        pass


def _contents(result: Findings, folder: Path) -> dict[str, Any]:
    stems, presenter, lakes = file_stems(result.run["records"]), presenter_of(result), []
    embed, methods = len(stems) <= _MOST_EMBEDDED, methods_text.paragraphs(result)

    def own_rows(table: str, lake: dict[str, Any]) -> list[dict[Any, Any]]:
        """None, of a table that an earlier release did not save."""
        name = lake["row"]["record"]
        return rows(result, table, name).to_dict("records") if table in result.tables else []

    for row in result.tables["summary"].to_dict("records"):
        name = row["record"]
        lakes.append(
            {
                "row": row,
                "about": result.run["records"][name],
                "finding": presenter.finding(row),
                "details": narrative.details(result, row),
                "computation": presenter.computation(row),
                "agreement": narrative.agreement(result, name),
                "warnings": narrative.warnings_of(result, name),
                "title": title(result, name),
                "magnitude_unit": magnitude_unit(result, name),
                "intervals_by_zone": return_intervals(result, name)["zone"].value_counts(),
                "figures": _shown(
                    figures.lake_figures(result, name), folder, f"{stems[name]}.", embed
                ),
                "chart": charts.chart_data(result, name),
            }
        )
    return presenter.page() | {
        "run": result.run,
        "lakes": lakes,
        "has_episodes": presenter.has_episodes,
        "rows": own_rows,
        "meaning": f"{presenter.definition()} {presenter.meaning()}".strip(),
        "probability_means": presenter.probability_means,
        "methods": methods,
        "computing": methods_text.computing(result),
        "references": methods_text.references(result, methods),
        "not_begun": narrative.not_begun(result),
        "regional": narrative.regional_findings(result) if "network" in result.run else None,
        "overall": _shown(figures.overall_figures(result), folder, "", embed=True),
        "least_signal": LEAST_SIGNAL_TO_NOISE,
    }


def notebook_html(result: Findings) -> str:
    first = next(iter(result.run["records"]))
    [png] = (
        [*figures.overall_figures(result), *figures.lake_figures(result, first)][0]
        .files("png")
        .values()
    )
    return _template("output/templates/notebook.html").render(
        lines=narrative.overview(result), image=_embedded(png)
    )
