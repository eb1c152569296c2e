"""The works that a methods paragraph may cite, by the words that cite each."""

REFERENCES = {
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
