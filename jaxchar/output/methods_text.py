"""The methods paragraph for a paper: one for all the records, with its references."""

from jaxchar.history.findings import Findings
from jaxchar.history.synthesis import LEAST_BASE_CENTURIES
from jaxchar.methods import presenter_of
from jaxchar.presentation.drawing import char_unit
from jaxchar.presentation.presenter import across

_MEASURED = {
    "count": "counts",
    "area": "areas",
    "concentration": "concentrations",
    "influx": "influxes",
}
_REFERENCES = {
    "Itter et al.": "Itter, M.S., Finley, A.O., Hooten, M.B., Higuera, P.E., Marlon, J.R., "
    "Kelly, R. and McLachlan, J.S. (2017). A model-based approach to wildland fire "
    "reconstruction using sediment charcoal records. Environmetrics 28, e2450. "
    "doi:10.1002/env.2450",
    "Kelly et al.": "Kelly, R.F., Higuera, P.E., Barrett, C.M. and Hu, F.S. (2011). A "
    "signal-to-noise index to quantify the potential for peak detection in sediment–charcoal "
    "records. Quaternary Research 75, 11–17. doi:10.1016/j.yqres.2010.07.011",
    "Power et al.": "Power, M.J. et al. (2008). Changes in fire regimes since the Last Glacial "
    "Maximum: an assessment based on a global synthesis and analysis of charcoal data. Climate "
    "Dynamics 30, 887–907. doi:10.1007/s00382-007-0334-x",
}


def paragraphs(result: Findings) -> list[str]:
    presenter = presenter_of(result)
    opening = f"Fires were reconstructed with jaxchar {result.run['versions']['jaxchar']},"
    lakes = [_records(result), _ages(result), opening, *presenter.methods()]
    lakes += [
        presenter.through_time(),
        *_zones_and_fits(result),
        *presenter.signal_index(),
        "Bounds are 95% credible intervals.",
    ]
    region = [presenter.pooling(), *_syntheses(result)] if "network" in result.run else []
    return [" ".join(sentences) for sentences in (lakes, region) if sentences]


def computing(result: Findings) -> str:
    run, presenter = result.run, presenter_of(result)
    return (
        f"Seed {run['seed']}; {presenter.precision()} on a "
        f"{run['device']['platform'].upper()}; {presenter.sampling()}."
    )


def references(result: Findings, paragraphs: list[str]) -> list[str]:
    text, version = " ".join(paragraphs), result.run["versions"]["jaxchar"]
    software = (
        f"The jaxchar developers. jaxchar: fire history from charcoal in lake sediments, "
        f"version {version}. Computer software."
    )
    known = {**presenter_of(result).references, **_REFERENCES}
    return [*sorted(full for short, full in known.items() if short in text), software]


def _records(result: Findings) -> str:
    records, samples = result.run["records"], result.tables["intervals"]
    measured = {_MEASURED[about.get("measure", "count")] for about in records.values()}
    years = (samples["age_bot"] - samples["age_top"]).groupby(samples["record"]).median()
    units = " or ".join(sorted({char_unit(result, name) for name in records}))
    return (
        f"We analysed charcoal {' and '.join(sorted(measured))} in {len(samples):,} samples"
        + f" from {len(records):,} records" * (len(records) > 1)
        + f", spanning {samples['age_bot'].max():z,.0f} to {samples['age_top'].min():z,.0f} "
        f"cal yr BP with a median of {across(years, '.1f')} years in a sample, and gave them as "
        f"accumulation rates (CHAR; {units})."
    )


def _ages(result: Findings) -> str:
    def dating(model: dict | None) -> str:
        if model is None:
            return "Ages were those given with the samples, and were taken as exact."
        if model.get("draws"):
            return (
                "Samples were dated by the median of an ensemble of age models, whose spread was "
                "carried into the fires' dates, the FRI and the fire frequency."
            )
        text = "Samples were dated by linear interpolation in an age–depth model"
        if model.get("has_bounds"):
            return f"{text}, whose bounds widened the fires' dates but not the FRI."
        return f"{text}{', taken as exact' * ('has_bounds' in model)}."

    by_way: dict[str, list[str]] = {}
    for name, about in result.run["records"].items():
        by_way.setdefault(dating(about["age_model"]), []).append(about.get("title", name))
    if len(by_way) == 1:
        return next(iter(by_way))
    return " ".join(f"{text[:-1]} ({', '.join(names)})." for text, names in by_way.items())


def _zones_and_fits(result: Findings) -> list[str]:
    text = []
    if zones := result.run["settings"].get("zones"):
        ages = ", ".join(f"{age:,.0f}" for age in sorted(zones))
        text.append(
            f"Zones were divided at {ages} cal yr BP, and each return interval belongs to the zone "
            "that holds its middle."
        )
    if len(result.tables["distributions"]):
        text.append(
            "Weibull distributions were fitted to the intervals between fires, with a standard "
            "normal prior on the log shape and a flat one on the log scale. No interval was "
            "measured across a long gap in a record."
        )
    return text


def _syntheses(result: Findings) -> list[str]:
    if "composite" not in result.tables:
        return []
    centuries = result.tables["composite"]
    shared = centuries["age"][centuries["records"] == len(result.run["records"])]
    base = "each record's own span, since they share under five centuries"
    if len(shared) >= LEAST_BASE_CENTURIES:
        base = f"the centuries that all share, {shared.max() + 50:,.0f} to "
        base += f"{shared.min() - 50:,.0f} cal yr BP"
    return [
        "The fire rotation is −100 / ln(1 − s) years, where s is the share of recording lakes with "
        "a fire in a century.",
        "The composite is the mean of the records' CHAR by century, after rescaling, a Box–Cox "
        f"transformation and standardising (after Power et al. 2008); the base period is {base}. "
        "Its band comes from resampling the lakes.",
        "Synchrony is the share of a pair's fires that lie within 25 years of one in the other "
        "lake, and was compared with that of histories shifted by random times.",
    ]
