"""Results in words: the plain-language summary and the methods paragraph."""

from jaxchar.history.findings import Findings
from jaxchar.methods import presenter_of
from jaxchar.presentation.presenter import years

_MEASURED = {
    "count": "counts",
    "area": "areas",
    "concentration": "concentrations",
    "influx": "influxes",
}


def not_begun(result: Findings) -> str:
    if not (names := result.run.get("not_begun")):
        return ""
    return (
        f"Warning: time ran out before {len(names):,} of the records, from {names[0]} on. Run the "
        "same command with --resume to carry on."
    )


def agreement(result: Findings, record: str) -> str | None:
    if (tolerance := result.run["records"][record].get("agreement_years")) is None:
        return None
    table = result.tables["agreement"]
    own = table[table["record"] == record]
    return (
        f"CharAnalysis lists {own['charanalysis_age'].count()} peaks and jaxchar "
        f"{own['age'].count()} fires; {own['agreed'].sum()} agree within {tolerance:.0f} years."
    )


def regional_finding(result: Findings) -> str:
    region = result.tables["region"].set_index("quantity")
    if region.loc["regional_mean_fri"].isna().any():
        text = ["No lake has a return interval, so there is no regional one."]
    else:
        fri = years(*region.loc["regional_mean_fri"])
        text = [f"The regional mean fire return interval is {fri}."]
        if "fire_rotation" in region.index and region.loc["fire_rotation"].notna().all():
            text.append(f"The fires seen give a rotation of {years(*region.loc['fire_rotation'])}.")
    return " ".join(text + presenter_of(result).regional_findings())


def warnings_of(result: Findings, record: str) -> list[str]:
    return [note for note in result.run["records"][record]["notes"] if note.startswith("Warning")]


def overview(result: Findings) -> list[str]:
    presenter, lines = presenter_of(result), []
    for row in result.tables["summary"].to_dict("records"):
        name = row["record"]
        lines.append(f"{name}: {presenter.finding(row)} {presenter.computation(row)}")
        said = (presenter.changes(name), agreement(result, name), *warnings_of(result, name))
        lines += [f"  {line}" for line in said if line]
    lines += filter(None, [not_begun(result), presenter.remark])
    return [*lines, regional_finding(result)] if "network" in result.run else lines


def methods(result: Findings, record: str) -> str:
    """A paragraph to adapt for a paper."""
    measured = _MEASURED[result.run["records"][record].get("measure", "count")]
    opening = f"Charcoal {measured} were analysed with jaxchar {result.run['versions']['jaxchar']},"
    return " ".join([opening, *presenter_of(result).methods(record)])
