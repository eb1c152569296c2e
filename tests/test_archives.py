"""Units, whole databases, and the kinds of file that archives and other tools write."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxchar
from jaxchar import InputError, read_age_model
from jaxchar.records.charcoal_units import parse_unit
from jaxchar.records.known_fires import read_known_fires
from tests.conftest import run
from tests.test_layouts import EVEN, MODEL, workbook
from tests.test_records import assert_is_clean, changed, clean, notes, warned

COUNTS = np.random.default_rng(0).poisson(9, 40)
RATES = np.round(np.random.default_rng(1).gamma(3, 1, 40), 3)
PLACES = EVEN.drop(columns="count")
INFLUX = ("area", "time")


def reading(values=COUNTS, kind="raw count", unit="fragments", **others):
    columns = {
        "ID_ENTITY": 1,
        "entity_name": "Tarn core",
        "avg_depth": EVEN["depth"] / 100 + 0.0025,
        "sample_thickness": 0.005,
        "charcoal_measurement": values,
        "analytical_sample_size": 2,
        "analytical_sample_size_unit": "cm3",
        "original_est_age": EVEN["age"] + 6,
    }
    return pd.DataFrame(columns | {"TYPE": kind, "UNIT": unit} | others)


def char(record):
    return record.count / record.exposure


@pytest.mark.parametrize(
    ("spellings", "amount", "per", "scale"),
    [
        (
            "fragments >125µm cm-3|#/cc|no. per ml|particles cm⁻³|[#/cm**3]",
            "pieces",
            ("volume",),
            1,
        ),
        ("pieces per cubic centimetre|frag/cm^3|n_cm3|# cm 3", "pieces", ("volume",), 1),
        ("pieces/100 ml|pieces per 100cc|n 100ml-1", "pieces", ("volume",), 0.01),
        ("fragments x1000 cm-3|# x 10^3/ml|[10**3 #/cm**3]", "pieces", ("volume",), 1000),
        ("fragments g-1|#/g dry weight|pieces per gram of dry sediment", "pieces", ("mass",), 1),
        ("#/cm**2/a|pieces cm-2yr-1|particles/sq cm/year|no./(cm2 yr)", "pieces", INFLUX, 1),
        ("#/cm2/ka|pieces cm-2 kyr-1|pieces/cm2/1,000 yr", "pieces", INFLUX, 1e-3),
        ("pieces m-2 yr-1", "pieces", INFLUX, 1e-4),
        ("cm-2 yr-1|cm2/yr", None, INFLUX, 1),
        ("mm-2 cm-2 yr-1|mm²/cm²/yr|square mm per cm2 per year", "mm²", INFLUX, 1),
        ("cm-2 cm-3|cm2/ml|cm^2 >150um/cc", "cm²", ("volume",), 1),
        ("µm-2 g-1|um2/g", "µm²", ("mass",), 1),
        ("mm2 mm-3", "mm²", ("volume",), 1000),
        ("mg/g|mg g-1", "mg", ("mass",), 1),
        ("mm3/cm3", "mm³", ("volume",), 1),
        ("mm2|mm-2|Area (mm²) 125-250 µm", "mm²", (), 1),
        ("number|pieces per sample|Count, core A", "pieces", (), 1),
    ],
)
def test_units_in_any_spelling(spellings, amount, per, scale):
    for text in spellings.split("|"):
        assert parse_unit(text) == (amount, per, pytest.approx(scale), ""), text


@pytest.mark.parametrize(
    ("unit", "cause"),
    [
        ("present/absent", "presence"),
        ("ranked 0-5", "ordinal"),
        ("charcoal:pollen ratio", "pollen"),
        ("fragments/100 pollen grains", "pollen"),
        ("PRAB", "presence"),
        ("z-scores", "transformed"),
        ("fragments/Lycopodium", "not understood"),
        ("smoots", "not understood"),
    ],
)
def test_what_is_no_amount_is_refused_until_the_user_says_otherwise(read, unit, cause):
    with pytest.raises(InputError, match=f"{cause}.*--measure"):
        read(reading(RATES, "concentration", unit))
    assert read(reading(RATES, "concentration", unit), measure="concentration").count[0] > 0


@pytest.mark.parametrize(
    ("unit", "kind", "factor"),
    [
        ("fragments cm-2 yr-1", "influx", 1),
        ("fragments cm-2 ka-1", "influx", 1e-3),
        ("fragments cm-3", "concentration", 0.5 / 12),
        ("mm-2 g-1", "per unit weight", 0.5 / 12),
        ("MM2X", "CONC", 0.5 / 12),
    ],
)
@pytest.mark.parametrize("volume", [2, -777777, "4-6", [3, 0, *[-999999] * 38]])
def test_rates_come_out_right_whatever_the_volume(read, unit, kind, factor, volume):
    record = read(reading(RATES, kind, unit, analytical_sample_size=volume))
    np.testing.assert_allclose(char(record), RATES * factor)
    assert bool(warned(record)) == (unit == "MM2X")


def test_counts_follow_the_weight_or_volume_analysed(read):
    sizes = np.resize([1, 4], 40)
    for unit, scale in (("g", 1), ("mg", 1000), ("ml", 1)):
        given = reading(analytical_sample_size=sizes * scale, analytical_sample_size_unit=unit)
        np.testing.assert_allclose(char(record := read(given)), COUNTS / sizes * 0.5 / 12)
        assert ("by weight" in notes(record)) == (unit != "ml")


def test_only_a_zero_count_can_do_without_its_volume(read):
    assert len(read(changed(4, charVol="NA", charCount=0))) == 30
    assert len(read(changed(4, charVol="NA", charCount=3))) == 29


@pytest.mark.parametrize(
    ("kind", "unit", "volume", "measure", "warns"),
    [
        ("influx", "fragments cm-2 yr-1", 1, "influx", True),
        ("concentration", "fragments cm-3", 3, "concentration", True),
        ("concentration", "fragments cm-3", 1, "count", False),
        ("count", "fragments cm-2 yr-1", 2, "count", False),
        ("influx", "fragments cm-3", 1, "count", True),
    ],
)
def test_labels_that_the_values_or_each_other_contradict(read, kind, unit, volume, measure, warns):
    record = read(reading(COUNTS, kind, unit, analytical_sample_size=volume))
    assert (record.measure, bool(warned(record))) == (measure, warns)


def test_thickness_is_filled_in_and_trimmed(read):
    thin = read(reading(sample_thickness=[0.002] * 20 + [-999999] + [0.002] * 19))
    np.testing.assert_allclose(thin.depth_bot - thin.depth_top, 0.2)
    assert read(reading(sample_thickness=0.01)).fingerprint() == read(reading()).fingerprint()


def test_depths_that_are_placeholders_or_rounded(read):
    for depths in (0, np.round(EVEN["depth"] / 100 + 0.0025, 2)):
        record = read(reading(avg_depth=depths, sample_thickness=-777777))
        assert record.count.tolist() == COUNTS.tolist()
        assert np.median(record.duration) == 12


@pytest.mark.parametrize(
    "others",
    [
        {"Total CHAR": RATES},
        {"char": RATES},
        {"Pinus": 50, "Poaceae": 20, "Total": 70},
        {"Pinus": 50, "Betula": 20, "Total count": 70},
        {"Charcoal (%)": RATES},
        {"Unit": np.resize(["A", "B"], 40), "Type": np.repeat(["peat", "gyttja"], 20)},
        {"Core": np.repeat(["drive 1", "drive 2"], 20)},
        {"Event": ["tephra", *[""] * 18, "flood", *[""] * 20]},
    ],
    ids=lambda others: next(iter(others)),
)
def test_other_columns_do_not_displace_the_count(read, others):
    assert read(PLACES.assign(**others, Charcoal=COUNTS)).count.tolist() == COUNTS.tolist()


def test_pollen_and_results_are_not_charcoal(read):
    with pytest.raises(InputError, match="no count"):
        read(PLACES.assign(Pinus=COUNTS, Poaceae=COUNTS))
    with pytest.raises(InputError, match="results of a peak analysis"):
        read(EVEN.assign(background=1.0, threshold=2.0))


@pytest.mark.parametrize("columns", [["datasettype"], ["datasetid"], []])
def test_other_proxies_in_a_long_table_give_no_zeros(read, columns):
    charcoal = PLACES.assign(variablename="Charcoal", value=COUNTS, datasettype="charcoal")
    pollen = (PLACES + 15).assign(variablename="Poaceae", value=50, datasettype="pollen")
    both = pd.concat([charcoal.assign(datasetid=1), pollen.assign(datasetid=2)])
    record = read(both[["depth", "age", "variablename", "value", *columns]])
    assert record.count.tolist() == COUNTS.tolist()


@pytest.mark.parametrize("steps", [np.resize([1.04, 0.37, 0.98], 40), np.repeat([0.5, 1], 20)])
def test_a_list_of_pieces_at_uneven_depths_gains_no_samples(read, steps):
    places = pd.DataFrame({"depth": np.cumsum(steps), "age": 10 * np.cumsum(steps)}).round(4)
    rows = places.iloc[np.repeat(places.index, COUNTS)].assign(**{"Area": 0.2, "%Area": 100})
    assert read(rows).count.tolist() == COUNTS.tolist()


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"Core": ["A", "B"]}, ["A", "B"]),
        ({"Lake": "Tarn", "Core": [1, 2]}, ["Tarn 1", "Tarn 2"]),
        ({"entity_name": "Tarn", "ID_ENTITY": [7, 8]}, ["Tarn 7", "Tarn 8"]),
        ({"Site": ["a", "A"]}, ["a", "A"]),
        ({"Site": "a", "units": ["pieces", "mm2"]}, ["a pieces", "a mm2"]),
    ],
)
def test_cores_that_share_ages_are_kept_apart(tmp_path, columns, names):
    columns = {name: np.repeat(np.resize(values, 2), 40) for name, values in columns.items()}
    pd.concat([EVEN, EVEN]).assign(**columns).to_csv(tmp_path / "cores.csv", index=False)
    assert [record.name for record in jaxchar.read_records(tmp_path / "cores.csv")] == names


@pytest.mark.parametrize("other", ["HÉRON", "He\u0301ron", "Héron "])
def test_one_name_in_two_spellings_is_one_core(read, other):
    assert_is_clean(read(clean().assign(Site=np.repeat(["Héron", other], 15))))


@pytest.mark.parametrize("row", ["Total,,,,,{},", "Sum,,,,55,{},", ",,,,55,{},", ",,,,55,{},TOTAL"])
def test_a_row_of_totals_is_no_sample(read, row):
    text = clean().assign(Site="Tarn").to_csv(index=False) + row.format(clean()["charCount"].sum())
    assert_is_clean(record := read(text + "\n,,,,,," * 1000))
    assert not warned(record)


def test_workbooks_with_other_proxies_errors_and_formatted_empty_rows(tmp_path, monkeypatch):
    path = tmp_path / "lake.xlsx"
    workbook(path, LOI=PLACES.assign(LOI=3), Macro=changed(4, charCount="#VALUE!"))
    book = openpyxl.load_workbook(path)
    for row in (40, 3000):
        book["Macro"].cell(row, 50).number_format = "0.0"
    book.save(path)
    monkeypatch.setattr(jaxchar.limits, "MAX_CELLS", 1000)
    assert len(jaxchar.read_record(path)) == 29


def test_lipd_is_named(read):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("bag/data/metadata.jsonld", "{}")
    with pytest.raises(InputError, match="LiPD"):
        read(data.getvalue())


def test_check_lists_a_database_and_fit_goes_past_what_it_cannot_use(small, tmp_path):
    good = small.record.to_frame()
    coarse = good.assign(age_top=good["age_top"] * 9, age_bot=good["age_bot"] * 9)
    sites = {"=good": good, "short": good[:9], "coarse": coarse}
    pd.concat(sites, names=["site"]).reset_index(0).to_csv(tmp_path / "all.csv", index=False)
    done = run("check", tmp_path / "all.csv")
    listed = pd.read_csv(io.StringIO(done.stdout), index_col="record")
    assert listed["suits_peak_analysis"].to_dict() == {"'=good": 1, "short": 0, "coarse": 0}
    assert listed["samples"].iloc[0] == len(good)
    assert "--site" in done.stderr
    assert "too few" in listed["why_not"]["short"]
    assert "spaced" in listed["why_not"]["coarse"]
    done = run("fit", tmp_path / "all.csv", "--model", "peaks", "--no-report", "--out", tmp_path)
    assert "not fitted" in done.stderr
    assert "'short'" in done.stderr
    assert jaxchar.load(tmp_path).summary["record"].tolist() == ["=good", "coarse"]


AGE = MODEL["age"]


@pytest.mark.parametrize(
    ("columns", "z"),
    [
        ([("median", AGE), ("min.68", AGE - 1), ("max.68", AGE + 1)], 0.9945),
        ([("age", AGE), ("lower 1σ", AGE - 1), ("upper 1σ", AGE + 1)], 1),
        ([("age", AGE), ("2 sigma", 1)], 2),
        ([("age", AGE), ("error (95%)", 1)], 1.96),
        ([("median", AGE), ("UNCERT_5", 1), ("UNCERT_95", 1)], 1.645),
        ([("Median age", AGE), ("95.4%", AGE - 1), ("95.4%", AGE + 1)], 1.995),
        ([("from_95_4", AGE + 1), ("to_95_4", AGE - 1)], 1.995),
        ([("BestAD", 1950 - AGE), ("MinAD", 1949 - AGE), ("MaxAD", 1951 - AGE)], 1.96),
    ],
)
def test_age_models_of_other_tools(tmp_path, columns, z):
    names, values = zip(("depth", MODEL["depth"]), *columns, strict=True)
    pd.DataFrame(dict(enumerate(values))).to_csv(tmp_path / "a.csv", header=names, index=False)
    model = read_age_model(tmp_path / "a.csv")
    np.testing.assert_allclose(model.age, AGE)
    np.testing.assert_allclose([AGE - model.lower, model.upper - AGE], 1.96 / z, rtol=1e-3)


def test_a_record_joined_to_its_age_model_keeps_the_bounds(read):
    joined = reading(UNCERT_5=500, UNCERT_95=600).rename(columns={"original_est_age": "median"})
    model = (record := read(joined)).age_model
    assert record.age_top[0] == 0
    assert model.depth[0] == 0.25
    np.testing.assert_allclose(model.upper - model.age, 600 * 1.96 / 1.645, rtol=1e-3)


def test_a_hiatus_in_an_ensemble_with_a_row_for_each_draw(read, tmp_path):
    model = pd.concat([MODEL[:11], MODEL[10:].assign(age=AGE[10:] + 700)])
    model.to_csv(path := tmp_path / "ages.csv", index=False)
    record = read(EVEN, age_model=path)
    assert (record.duration == 12).all()
    assert np.bincount(record.section).tolist() == [20, 20]
    draws = {number: MODEL.assign(age=AGE + number) for number in range(5)}
    pd.concat(draws, names=["iter"]).reset_index(0).to_csv(path, index=False)
    np.testing.assert_array_equal(read_age_model(path).draws[:, 1], 24 + np.arange(5))


@pytest.mark.parametrize(("typed", "cause"), [("7..0", "not a number"), ("8", "appears twice")])
def test_a_mistyped_depth_is_refused(tmp_path, typed, cause):
    (tmp_path / "ages.csv").write_text(MODEL.to_csv(index=False).replace("\n7.0,", f"\n{typed},"))
    with pytest.raises(InputError, match=cause):
        read_age_model(tmp_path / "ages.csv")


def test_each_site_is_dated_by_its_own_age_model(tmp_path):
    pd.concat([EVEN.assign(Lake=name) for name in "ab"]).to_csv(tmp_path / "all.csv", index=False)
    models = MODEL.assign(site="B", age=2 * AGE), MODEL.assign(site="a")
    pd.concat(models).to_csv(ages := tmp_path / "ages.csv", index=False)
    records = jaxchar.read_records(tmp_path / "all.csv", age_model=ages)
    assert [record.age_bot[-1] for record in records] == [480, 960]
    EVEN.to_csv(tmp_path / "one.csv", index=False)
    assert jaxchar.read_record(tmp_path / "one.csv", age_model=ages, site="b").age_bot[-1] == 960
    with pytest.raises(InputError, match="'B', 'a' with --site"):
        jaxchar.read_record(tmp_path / "one.csv", age_model=ages)


def test_fire_scars(read, tmp_path):
    years = ["[[[[[", "DE|||", "||u|u", "||||L", "U....", *["....."] * 60, "DD|||"]
    text = "Name of site : Ridge\n\nFHX2 FORMAT\n1900 5 2\nAAAAA\n12345\n\n" + "\n".join(years)
    (path := tmp_path / "ridge.fhx").write_text(text)
    fires = read_known_fires(path)
    assert (1950 - fires.age).tolist() == [1901, 1904, 1965]
    assert "1903" in fires.notes[0]
    assert fires.by_record([read(EVEN)])["lake"].age.tolist() == [49, 46]
    path.write_text(text.replace("||u|u", "||u"))
    with pytest.raises(InputError, match="row 10"):
        read_known_fires(path)
