"""Results in words: the plain-language summary, with warnings first."""

from jaxchar.history.findings import Findings
from jaxchar.methods import presenter_of
from jaxchar.presentation.drawing import title
from jaxchar.presentation.presenter import years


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


def regional_findings(result: Findings) -> list[str]:
    """The headline first."""
    region = result.tables["region"].set_index("quantity")
    if region.loc["regional_mean_fri"].isna().any():
        text = ["No lake has a return interval, so there is no regional one."]
    else:
        fri = years(*region.loc["regional_mean_fri"])
        text = [f"The regional mean fire return interval is {fri}."]
        if "fire_rotation" in region.index and region.loc["fire_rotation"].notna().all():
            text.append(
                "The fires seen give a rotation, the time to burn an area as large as the region, "
                f"of {years(*region.loc['fire_rotation'])}."
            )
    return text + presenter_of(result).regional_findings()


def warnings_of(result: Findings, record: str) -> list[str]:
    return [note for note in result.run["records"][record]["notes"] if note.startswith("Warning")]


def overview(result: Findings) -> list[str]:
    presenter, records = presenter_of(result), result.run["records"]
    lines = [not_begun(result)]
    for name in records:
        label = f"{title(result, name)}: " * (len(records) > 1)
        lines += [label + warning for warning in warnings_of(result, name)]
    if "network" in result.run:
        headline, *others = regional_findings(result)
        lines += [headline, *(f"  {said}" for said in others)]
    for row in result.tables["summary"].to_dict("records"):
        name = row["record"]
        lines.append(f"{title(result, name)}: {presenter.finding(row)}")
        said = (presenter.changes(name), *presenter.remarks(row), agreement(result, name))
        lines += [f"  {sentence}" for sentence in said if sentence]
    return list(filter(None, [*lines, presenter.definition(), presenter.remark]))
