"""The one-page offline report, and the view of a result in a notebook."""

import base64
import contextlib
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from jaxchar.analysis.findings import LIKELY_CHANGE, Findings
from jaxchar.analysis.tables.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.output import charts, figures, narrative, painters, pulse_words
from jaxchar.output.drawing import rows
from jaxchar.output.text import file_stems

_MOST_EMBEDDED = 16  # With more records, the page links to their figures and stays light.


def _number(value: float, decimals: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:,.{decimals}f}"


def _chance(value: float) -> str:
    return "below 0.01" if value < 0.005 else "above 0.99" if value > 0.995 else _number(value, 2)


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxchar.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "chance": _chance}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


def _embedded(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _shown(
    exhibits: Iterable[figures.Exhibit], folder: Path, prefix: str, embed: bool
) -> dict[str, Any]:
    shown = {}
    for exhibit in exhibits:
        name = f"{painters.FOLDER}/{prefix}{exhibit.kind}.png"
        image = _embedded((folder / name).read_bytes()) if embed else quote(name)
        shown[exhibit.kind] = {"caption": exhibit.caption, "image": image, "height": exhibit.height}
    return shown


@contextlib.contextmanager
def reporting(result: Findings, folder: Path) -> Iterator[None]:
    """Draw figures/ while the body runs, and then write report.html."""
    with painters.painting(result, folder):
        yield
        painters.write(figures.rendered(figures.overall_figures(result)), folder, "")
        template, plotly = _template("report.html"), charts.packed_plotly()
    page = template.render(
        plotly=plotly,
        likely_change=LIKELY_CHANGE,
        not_begun=narrative.not_begun(result),
        **_contents(result, folder),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def write_report(result: Findings, folder: Path) -> None:
    """Write report.html and figures/."""
    with reporting(result, folder):
        pass


def _contents(result: Findings, folder: Path) -> dict[str, Any]:
    stems, lakes = file_stems(result.run["records"]), []
    is_pulses, embed = "pulses" in result.tables, len(stems) <= _MOST_EMBEDDED
    is_estimated = "changes" in result.tables
    for row in result.tables["summary"].to_dict("records"):
        name = row["record"]
        tables: tuple[str, ...] = ("fires", "zones", "zone_comparisons", "distributions")
        tables += ("changes",) * is_estimated
        lakes.append(
            {
                "row": row,
                "about": result.run["records"][name],
                "finding": narrative.finding(row),
                "change": pulse_words.changes(result, name),
                "convergence": narrative.convergence(row),
                "agreement": narrative.agreement(result, name),
                "warnings": narrative.warnings_of(result, name),
                "methods": narrative.methods(result, name),
                "figures": _shown(
                    figures.lake_figures(result, name), folder, f"{stems[name]}.", embed
                ),
                "chart": charts.chart_data(result, name),
                "known": rows(result, "known_fires", name).to_dict("records") if is_pulses else [],
                **{table: rows(result, table, name).to_dict("records") for table in tables},
            }
        )
    return {
        "run": result.run,
        "lakes": lakes,
        "is_pulses": is_pulses,
        "is_estimated": is_estimated,
        "meaning": narrative.meaning(result),
        "regional": narrative.regional_finding(result) if "network" in result.run else None,
        "overall": _shown(figures.overall_figures(result), folder, "", embed=True),
        "least_signal": LEAST_SIGNAL_TO_NOISE,
    }


def notebook_html(result: Findings) -> str:
    first = next(iter(result.run["records"]))
    figure = [*figures.overall_figures(result), *figures.lake_figures(result, first)][0].figure()
    return _template("notebook.html").render(
        lines=narrative.overview(result), image=_embedded(figures.render(figure, "png"))
    )
