"""The methods paragraph for a paper: one for all the records, with its references."""

from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.output import pages, proxy_sections, record_sections, region_sections
from jaxchar.output.drawing import char_unit
from jaxchar.output.pages import presenter_of
from jaxchar.output.sentences import across
from jaxchar.region.synthesis import LEAST_BASE_CENTURIES

_REFERENCES = {
    "Blarquez et al.": "Blarquez, O., Vannière, B., Marlon, J.R., Daniau, A.-L., Power, M.J., "
    "Brewer, S. and Bartlein, P.J. (2014). paleofire: an R package to analyse sedimentary charcoal "
    "records from the Global Charcoal Database to reconstruct past biomass burning. Computers & "
    "Geosciences 72, 255–261. doi:10.1016/j.cageo.2014.07.020",
    "Higuera et al. 2009": "Higuera, P.E., Brubaker, L.B., Anderson, P.M., Hu, F.S. and Brown, "
    "T.A. (2009). Vegetation mediated the impacts of postglacial climate change on fire regimes in "
    "the south-central Brooks Range, Alaska. Ecological Monographs 79, 201–219. "
    "doi:10.1890/07-2019.1",
    "Higuera et al. 2010": "Higuera, P.E., Gavin, D.G., Bartlein, P.J. and Hallett, D.J. (2010). "
    "Peak detection in sediment–charcoal records: impacts of alternative data analysis methods on "
    "fire-history interpretations. International Journal of Wildland Fire 19, 996–1014. "
    "doi:10.1071/WF09134",
    "Hoecker et al. 2020": "Hoecker, T.J., Higuera, P.E., Kelly, R. and Hu, F.S. (2020). Arctic "
    "and boreal paleofire records reveal drivers of fire activity and departures from Holocene "
    "variability. Ecology 101, e03096. doi:10.1002/ecy.3096",
    "Holm 1979": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics 6, 65–70.",
    "Itter et al.": "Itter, M.S., Finley, A.O., Hooten, M.B., Higuera, P.E., Marlon, J.R., "
    "Kelly, R. and McLachlan, J.S. (2017). A model-based approach to wildland fire "
    "reconstruction using sediment charcoal records. Environmetrics 28, e2450. "
    "doi:10.1002/env.2450",
    "Kelly et al. 2011": "Kelly, R.F., Higuera, P.E., Barrett, C.M. and Hu, F.S. (2011). A "
    "signal-to-noise index to quantify the potential for peak detection in sediment–charcoal "
    "records. Quaternary Research 75, 11–17. doi:10.1016/j.yqres.2010.07.011",
    "Kelly et al. 2013": "Kelly, R., Chipman, M.L., Higuera, P.E., Stefanova, I., Brubaker, L.B. "
    "and Hu, F.S. (2013). Recent burning of boreal forests exceeds fire regime limits of the past "
    "10,000 years. Proceedings of the National Academy of Sciences 110, 13055–13060. "
    "doi:10.1073/pnas.1305069110",
    "Power et al.": "Power, M.J. et al. (2008). Changes in fire regimes since the Last Glacial "
    "Maximum: an assessment based on a global synthesis and analysis of charcoal data. Climate "
    "Dynamics 30, 887–907. doi:10.1007/s00382-007-0334-x",
}

_MEASURED = {
    "count": "counts",
    "area": "areas",
    "concentration": "concentrations",
    "influx": "influxes",
}


def paragraphs(result: Findings) -> list[str]:
    parts = _of_a_fit(result) if is_a_fit(result.run) else pages.page_of(result).methods()
    return [" ".join(sentences) for sentences in parts if sentences]


def _of_a_fit(result: Findings) -> list[list[str]]:
    presenter = presenter_of(result)
    window = across(about["window_years"] for about in presenter.records)
    lakes = [
        _records(result),
        _ages(result),
        *record_sections.methods(result),
        f"Fires were reconstructed with jaxchar {result.run['versions']['jaxchar']},",
        *presenter.methods(),
        f"Fire frequency and the FRI through time count fires in a moving {window}-year window.",
        "Steps in the rate of episodes, and separately in log CHAR, were sought with exact "
        "Bayesian change-point models, with a prior of one step in 5,000 years.",
        *_zones_and_fits(result),
        *presenter.signal_index(),
        "Bounds are 95% credible intervals.",
    ]
    region = []
    if "network" in result.run:
        region = [presenter.pooling(), *_syntheses(result), *region_sections.methods(result)]
    return [lakes, region, proxy_sections.methods(result)]


def computing(result: Findings) -> str:
    if not is_a_fit(result.run):
        return f"Seed {result.run['seed']}."
    run, presenter = result.run, presenter_of(result)
    return (
        f"Seed {run['seed']}; {presenter.precision()} on a "
        f"{run['device']['platform'].upper()}; {presenter.sampling()}."
    )


def references(result: Findings, paragraphs: list[str]) -> list[str]:
    text, version = " ".join(paragraphs).replace("al. (", "al. "), result.run["versions"]["jaxchar"]
    software = (
        f"The jaxchar developers. jaxchar: fire history from charcoal in lake sediments, "
        f"version {version}. Computer software."
    )
    return [*sorted(full for short, full in _REFERENCES.items() if short in text), software]


def _records(result: Findings) -> str:
    records, samples = result.run["records"], result.tables["intervals"]
    measured = {_MEASURED[about["measure"]] for about in records.values()}
    years = (samples["age_bot"] - samples["age_top"]).groupby(samples["record"]).median()
    units = " or ".join(sorted({char_unit(result, name) for name in records}))
    whose = f" from {len(records):,} records" if len(records) > 1 else ""
    return (
        f"We analysed charcoal {' and '.join(sorted(measured))} in {len(samples):,} samples"
        f"{whose}, spanning {samples['age_bot'].max():z,.0f} to {samples['age_top'].min():z,.0f} "
        f"cal yr BP with a median of {across(years, '.1f')} years in a sample, and gave them as "
        f"accumulation rates (CHAR; {units})."
    )


def _ages(result: Findings) -> str:
    def dating(model: dict | None) -> str:
        if model is None:
            return "Ages were those given with the samples, and were taken as exact."
        if model["draws"]:
            return (
                "Samples were dated by the median of an ensemble of age models, whose spread was "
                "carried into the fires' dates, the FRI and the fire frequency."
            )
        text = "Samples were dated by linear interpolation in an age–depth model"
        if model["has_bounds"]:
            return f"{text}, whose bounds widened the fires' dates but not the FRI."
        return f"{text}, taken as exact."

    by_way: dict[str, list[str]] = {}
    for about in result.run["records"].values():
        by_way.setdefault(dating(about["age_model"]), []).append(about["title"])
    if len(by_way) == 1:
        return next(iter(by_way))
    return " ".join(f"{text[:-1]} ({', '.join(names)})." for text, names in by_way.items())


def _zones_and_fits(result: Findings) -> list[str]:
    text = []
    if zones := result.run["settings"]["zones"]:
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
    text = [
        "The fire rotation is −100 / ln(1 − s) years, where s is the share of recording lakes with "
        "a fire in a century."
    ]
    if "synthesis" not in result.run:
        centuries = result.tables["composite"]
        shared = centuries["age"][centuries["records"] == len(result.run["records"])]
        base = "each record's own span, since they share under five centuries"
        if len(shared) >= LEAST_BASE_CENTURIES:
            base = f"the centuries that all share, {shared.max() + 50:,.0f} to "
            base += f"{shared.min() - 50:,.0f} cal yr BP"
        text.append(
            "The composite is the mean of the records' CHAR by century, after rescaling, a Box–Cox "
            "transformation and standardising (after Power et al. 2008); the base period is "
            f"{base}. Its band comes from resampling the lakes."
        )
    return [
        *text,
        "Synchrony is the share of a pair's fires that lie within 25 years of one in the other "
        "lake, and was compared with that of histories shifted by random times.",
    ]
