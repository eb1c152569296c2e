"""The one-page offline report, and the view of a result in a notebook."""

import base64
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2

from jaxchar.analysis.findings import Findings
from jaxchar.analysis.tables.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.output import figures, narrative
from jaxchar.output.drawing import rows
from jaxchar.output.text import file_stems


def _number(value: float, decimals: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:,.{decimals}f}"


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxchar.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    return environment.get_template(name)


def _embedded(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _save(exhibits: Iterable[figures.Exhibit], folder: Path, prefix: str) -> dict[str, Any]:
    saved = {}
    for kind, caption, figure in exhibits:
        png = figures.render(figure, "png")
        (folder / f"{prefix}{kind}.png").write_bytes(png)
        (folder / f"{prefix}{kind}.pdf").write_bytes(figures.render(figure, "pdf"))
        saved[kind] = {"caption": caption, "image": _embedded(png)}
    return saved


def write_report(result: Findings, folder: Path) -> None:
    """Write report.html and figures/."""
    (folder / "figures").mkdir()
    stems, lakes = file_stems(result.run["records"]), []
    is_pulses = "pulses" in result.tables
    for row in result.tables["summary"].to_dict("records"):
        name = row["record"]
        tables = ("fires", "zones", "zone_comparisons", "distributions")
        lakes.append(
            {
                "row": row,
                "about": result.run["records"][name],
                "finding": narrative.finding(row),
                "convergence": narrative.convergence(row),
                "agreement": narrative.agreement(result, name),
                "warnings": narrative.warnings_of(result, name),
                "methods": narrative.methods(result, name),
                "figures": _save(
                    figures.lake_figures(result, name), folder / "figures", f"{stems[name]}."
                ),
                "known": rows(result, "known_fires", name).to_dict("records") if is_pulses else [],
                **{table: rows(result, table, name).to_dict("records") for table in tables},
            }
        )
    page = _template("report.html").render(
        run=result.run,
        lakes=lakes,
        is_pulses=is_pulses,
        meaning=narrative.MEANING[result.run["settings"]["model"]],
        regional=narrative.regional_finding(result) if "network" in result.run else None,
        overall=_save(figures.overall_figures(result), folder / "figures", ""),
        least_signal=LEAST_SIGNAL_TO_NOISE,
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def notebook_html(result: Findings) -> str:
    overall = next(figures.overall_figures(result), None)
    figure = (
        overall.figure
        if overall
        else figures.history_figure(result, next(iter(result.run["records"])))
    )
    return _template("notebook.html").render(
        lines=narrative.overview(result), image=_embedded(figures.render(figure, "png"))
    )
