"""Files as other laboratories, programs and archives write them."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import jaxchar
from jaxchar import InputError, read_age_model
from jaxchar.records.charanalysis import Parameters, read_results
from jaxchar.records.columns import sample_role
from tests.conftest import run
from tests.test_records import assert_is_clean, changed, clean, notes

EVEN = pd.DataFrame({"depth": np.arange(40) / 2, "age": 12.0 * np.arange(40), "count": 3})


def checked(*arguments, cwd="."):
    done = run("check", *arguments, cwd=cwd)
    return done, pd.read_csv(io.StringIO(done.stdout)) if done.returncode == 0 else None


@pytest.mark.parametrize("folder", ["awkward", "archives", "typed"])
def test_every_awkward_file_gives_its_expected_result(data, folder):
    for case in pd.read_csv(data / folder / "expected.csv").astype(object).fillna("").itertuples():
        done, frame = checked(case.file, *shlex.split(case.options), cwd=data / folder)
        messages = done.stderr.replace(case.file.split(".")[0], "").lower()
        if case.refusal_must_name:
            assert done.returncode == 2, case
            assert case.refusal_must_name in messages.split("error:")[1], case
            continue
        assert frame is not None, done.stderr
        assert getattr(case, "note_must_name", "") in messages, done.stderr
        assert case.samples in ("", len(frame)), case
        assert case.total_count in ("", frame["count"].sum()), case
        # One case allows a depth to be its sample's top or its middle.
        years = 0.5 if "model_fast" in case.options else 0.3
        assert case.youngest_age in ("", pytest.approx(frame["age_top"].min(), abs=years)), case
        assert case.oldest_age in ("", pytest.approx(frame["age_bot"].max(), abs=years)), case


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("count", "Charcoal no.|Charcoal [#]|N particles|Count >125 µm|char_c|Number of pieces"),
        ("charcoal", "Charcoal|QUANTITY|>250 um|charcoal_measurement"),
        ("area", "char_a|Charcoal volume (mm3)|Charcoal area (mm2)|Area|Charcoal [mm**2]"),
        ("concentration", "Charcoal (#/cm3)|#/cm3|Conc.|pieces per cc|Charcoal area (mm2 cm-3)"),
        ("influx", "CHAR|Charcoal (# cm-2 yr-1)|Influx|Charcoal accumulation rate"),
        ("volume", "Samp vol [cm**3]|Sample size (cc)|Sediment (ml)|Sieved vol."),
        ("depth_top", "DEPTH UP (cm)|From (cm)|cmTop"),
        ("depth_mid", "avg_depth|Mid depth"),
        ("age", "EST_AGE|Age (cal BC)|original_est_age|Year AD|Age (cal 14C yr BP)"),
        ("radiocarbon", "Age (14C yr BP)|Radiocarbon age|uncal BP"),
        ("site", "sitename|ID_SITE|entity_name"),
        (None, "Sample no.|Age error|Sed acc rate|Core|Notes|LOI (%)|Charcoal count error|No"),
    ],
)
def test_names(role, names):
    assert {name: sample_role(name) for name in names.split("|")} == dict.fromkeys(
        names.split("|"), role
    )


@pytest.mark.parametrize("missing", [[20], range(20, 27)])
@pytest.mark.parametrize("how", ["dropped", "undated"])
def test_a_gap_in_depth_keeps_its_years(read, missing, how):
    undated = EVEN.assign(age=EVEN["age"].mask(EVEN.index.isin(missing), -999999))
    record = read(EVEN.drop(missing) if how == "dropped" else undated)
    assert len(record) == 40 - len(missing)
    assert (record.duration == 12).all()


@pytest.mark.parametrize("columns", [["ageTop", "ageBot"], ["ageTop"]], ids=len)
@pytest.mark.parametrize(("years", "decimals"), [(0.7, 0), (0.3, 0), (6, -1)])
def test_ties_from_rounding_keep_their_pieces(read, columns, years, decimals):
    ages = np.round(years * np.arange(31), decimals)
    frame = clean().assign(ageTop=ages[:-1], ageBot=ages[1:])
    record = read(frame[["cmTop", "cmBot", *columns, "charCount"]])
    assert len(record) == 30
    assert np.median(record.duration) == pytest.approx(years, rel=0.3)


def test_a_slump_is_set_aside_with_a_warning_if_it_is_much(read):
    ages = np.r_[0:100:10, [100] * 7, 110:250:10]
    record = read(clean().assign(ageTop=ages[:-1], ageBot=ages[1:]))
    assert len(record) == 24
    assert "Warning: 20% of the samples" in notes(record)


def test_ages_before_the_common_era(read):
    assert read(EVEN.rename(columns={"age": "Year (BCE)"})).age_top[0] == 1949
    assert (
        read(EVEN.assign(age=-EVEN["age"]).rename(columns={"age": "Age BC/AD"})).age_top[1] == 1962
    )


def test_calibrated_ages_are_preferred_to_radiocarbon_ones(read):
    assert read(EVEN.assign(**{"14C age": 4000})).age_top[0] == 0
    with pytest.raises(InputError, match="radiocarbon"):
        read(EVEN.assign(**{"14C age": 4000}), columns={"age": "14C age"})


@pytest.mark.parametrize("code", [-999, -777777, -999999])
def test_missing_codes(read, code):
    assert len(read(changed(4, charCount=code))) == len(read(changed(4, ageBot=code))) == 29


def test_noaa_s_template_gives_the_units_and_the_missing_value(read):
    frame = EVEN.assign(depth=EVEN["depth"] / 100, age=1950 - EVEN["age"], count=[999, *[3] * 39])
    preamble = [
        "# Chronology:\n# depth_top\tdepth_bot\tage\tage_top\n# 1\t2\t30\t40\n# 5\t6\t70\t80",
        "## depth\tdepth,,,meter,,,,,N\n## age\tage,,,year Common Era,,,,,N",
        "# Missing_Values: 999.0",
    ]
    record = read("\n".join([*preamble, frame.to_csv(sep="\t", index=False)]))
    assert (len(record), record.age_top[0], record.depth_top[0]) == (39, 12, 0.5)


def test_the_databases_give_their_measure_and_units_in_columns(read):
    reading = pd.DataFrame(
        {
            "entity_name": "core",
            "avg_depth": EVEN["depth"] / 100 + 0.0025,
            "sample_thickness": 0.005,
            "original_est_age": EVEN["age"] + 6,
            "charcoal_measurement": 1.5,
            "analytical_sample_size": 2,
            "TYPE": "concentration",
        }
    )
    record = read(reading)
    assert (record.measure, record.count[0], record.depth_bot[0], record.age_top[0]) == (
        "count",
        3,
        0.5,
        0,
    )
    paleofire = EVEN.set_axis(["DEPTH", "EST_AGE", "QUANTITY"], axis=1).assign(
        DEPTH=EVEN["depth"] / 100, ID_SITE=7, TYPE="INFL"
    )
    record = read(paleofire)
    assert (record.measure, record.count[0]) == ("influx", 3 * 12 * 2)


@pytest.mark.parametrize(
    "classes",
    [
        {"125-250 µm": 1, ">250 µm": 2},
        {"125-250 ΜM": 1, ">250 ΜM": 2},
        {"125 250 Μm": 1, ">250 µm": 2},
        {"Count >125": 3, "Count >250": 1},
        {"Wood": 2, "Grass": 1},
        {"Char <0.25 mm": 1, "Char >0.25 mm": 2, "Total": 3},
        {"Type A": 2, "odd bits": 1, "Total count": 3},
    ],
)
def test_each_piece_is_counted_once(read, classes):
    assert (read(EVEN.drop(columns="count").assign(**classes)).count == 3).all()


@pytest.mark.parametrize("form", ["%.2f", "%.3g"])
@pytest.mark.parametrize("name", ["charCount", "Charcoal (pieces/cm3)"])
def test_concentrations_that_become_whole_are_counts(read, form, name):
    frame = clean().assign(charCount=lambda f: [form % c for c in f.charCount / f.charVol])
    assert_is_clean(read(frame.rename(columns={"charCount": name})))


def test_depth_ranges_in_one_cell(read):
    ranges = [f"{top:g}–{top + 0.5:g}" for top in clean()["cmTop"]]
    assert_is_clean(read(clean().drop(columns=["cmTop", "cmBot"]).assign(Depth=ranges)))


def test_a_row_for_each_piece_leaves_unlisted_depths_empty(read):
    count = np.resize([2, 0, 3, 1], 40)
    rows = EVEN.drop(columns="count").iloc[np.repeat(EVEN.index, count)].assign(area=0.25)
    assert read(rows).count.tolist() == count.tolist()
    assert "sampled and empty" in notes(read(rows))
    by_area = read(rows, measure="area")
    np.testing.assert_array_equal([by_area.count, by_area.pieces], [count / 4, count])


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)


MODEL = pd.DataFrame({"depth": np.arange(25.0), "age": 24.0 * np.arange(25)})


@pytest.mark.parametrize(
    ("record", "model", "advice"),
    [
        (EVEN.assign(count=0.37), None, "--measure area"),
        (pd.concat([EVEN.assign(site=s) for s in "ab"]), None, "--site b"),
        (EVEN.assign(Charcoal=2).rename(columns={"count": "char"}), None, "--column count=char"),
        (EVEN, {"one": MODEL, "two": MODEL}, "--age-model-sheet two"),
        (EVEN, {"a": MODEL.rename(columns={"age": "t"})}, "--age-model-column age=t"),
        (EVEN, {"a": MODEL.rename(columns={"depth": "d"})}, "--age-model-column depth=d"),
        (EVEN, {"a": MODEL.assign(age=1950 - MODEL["age"])}, "--age-model-unit ce"),
        (EVEN.assign(depth=EVEN["depth"] / 100), None, "--depth-unit m"),
    ],
)
def test_the_advice_works(tmp_path, record, model, advice):
    record.to_csv(tmp_path / "lake.csv", index=False)
    if model:
        workbook(tmp_path / "ages.xlsx", **model)
    arguments = ["lake.csv", "--age-model", "ages.xlsx"] if model else ["lake.csv"]
    assert re.search(rf"{advice.split()[0]}\b", checked(*arguments, cwd=tmp_path)[0].stderr)
    done, frame = checked(*arguments, *advice.split(), cwd=tmp_path)
    assert "Warning" not in done.stderr
    assert frame.iloc[-1].tolist()[:4] == [19.5, 20, 468, 480]


def test_a_site_that_cannot_be_read_does_not_cost_the_others(tmp_path):
    sites = [EVEN.assign(Lake="a"), EVEN[:5].assign(Lake="b"), EVEN.assign(Lake="c")]
    pd.concat(sites).to_csv(path := tmp_path / "lakes.csv", index=False)
    errors = []
    assert [r.name for r in jaxchar.read_records(path, on_error=errors.append)] == ["a", "c"]
    assert "site 'b': too few samples" in str(errors[0])


@pytest.mark.parametrize(
    ("names", "z"),
    [
        (("qmin", "qmax"), 1.96),
        (("min68%", "max68%"), 0.9945),
        (("quant_5perc", "quant_95perc"), 1.645),
        (("q025", "q975"), 1.96),
        (("from_95_4", "to_95_4"), 1.995),
        (("calAgeUci", "calAgeLci"), -1.96),
    ],
)
def test_bounds_are_used_at_their_own_probability(tmp_path, names, z):
    bounds = dict(zip(names, (MODEL["age"] - 10 * z, MODEL["age"] + 10 * z), strict=True))
    MODEL.assign(**bounds).to_csv(tmp_path / "ages.csv", index=False)
    model = read_age_model(tmp_path / "ages.csv")
    np.testing.assert_allclose([model.age - model.lower, model.upper - model.age], 19.6, rtol=1e-3)


@pytest.mark.parametrize(
    ("row", "fall", "is_read"), [(9, 24.4, True), (23, 500, True), (9, 30, False)]
)
def test_only_reversals_that_matter_are_refused(read, tmp_path, row, fall, is_read):
    model = MODEL.assign(age=MODEL["age"] - fall * (MODEL.index == row))
    model.to_csv(tmp_path / "ages.csv", index=False)
    if is_read:
        assert read(EVEN, age_model=tmp_path / "ages.csv").age_bot[-1] == 480
    else:
        with pytest.raises(InputError, match="row 11: age reversal"):
            read(EVEN, age_model=tmp_path / "ages.csv")


def test_charanalysis_s_workbook_gives_its_peaks_and_zones(data):
    assert Parameters(data / "forms/COchar.xls").zone_divisions() == [-53, 5500, 7500]
    peaks = read_results(data / "forms/COchar.xls").peaks
    assert 40 < len(peaks) < 60
    assert ((peaks + 53 - 7.5) % 15 == 0).all()
    for reader in (read_results, Parameters):
        with pytest.raises(InputError, match="not CharAnalysis's"):
            reader(data / "forms/CO_charData.csv")
