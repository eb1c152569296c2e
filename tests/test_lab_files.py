"""A lab's own files: totals, datums, unit codes, drives and classes, alone and mixed."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxchar
from jaxchar import InputError
from jaxchar.records.charcoal_units import UNIT_CODES
from tests.conftest import run
from tests.test_archives import COUNTS, RATES, char, reading
from tests.test_records import notes, warned
from tests.unrendered import blank_figures

TOPS = np.arange(40.0)
COARSE = np.random.default_rng(2).binomial(COUNTS, 0.2)
FINE = COUNTS - COARSE
PLACES = pd.DataFrame(
    {"depth_top": TOPS, "depth_bot": TOPS + 1, "age_top": 20 * TOPS - 60, "age_bot": 20 * TOPS - 40}
)
CHARCOAL_FORMS = [
    {"Count": COUNTS},
    {"Charcoal count >400 µm²": COUNTS},
    {"Pieces (larger than 0.01 sq mm)": COUNTS},
    {"Charcoal_Dunlin": COUNTS},
    {">125": FINE, ">250": COARSE, "Total": COUNTS},
    {"Sum": COUNTS, "Char >125 µm": FINE, "Char >250 µm": COARSE},
    {">125": FINE, ">250": COARSE, "Beide": COUNTS},
    {"Wood": FINE, "Grass": COARSE},
]
AGE_FORMS = {
    "Age {} (cal BP)": lambda ages: ages,
    "Age {} (years before 2018)": lambda ages: ages + 68,
    "{} years before AD 2005": lambda ages: ages + 55,
    "Age {} (kyr b2020)": lambda ages: (ages + 70) / 1000,
    "Age {} (BP; present = 2011)": lambda ages: ages + 61,
    "Age {} (years ago, from 1999)": lambda ages: ages + 49,
    "Age {}": lambda ages: [f"({-age:g})" if age < 0 else age for age in ages],
}


def in_drives(table, name="Drive", ends=((0, 16), (12, 30), (24, 40))):
    return pd.concat(
        table[top:end].assign(**{name: f"D{n}"}) for n, (top, end) in enumerate(ends, 1)
    )


@given(
    st.sampled_from(CHARCOAL_FORMS),
    st.sampled_from(list(AGE_FORMS)),
    st.sampled_from([None, "Drive", "Core", "section_no"]),
    st.sampled_from([None, "{}. {}", "# Column {}: {}", "C{} {}"]),
    st.booleans(),
    st.sampled_from([",", "\t"]),
)
def test_a_known_record_comes_back_from_any_mixture(
    read, charcoal, ages, drive, listing, has_dates, mark
):
    dated = {
        ages.format(end): AGE_FORMS[ages](PLACES[f"age_{end[:3]}"]) for end in ("top", "bottom")
    }
    table = PLACES[["depth_top", "depth_bot"]].assign(**dated, Volume=2, **charcoal)
    table = in_drives(table, drive) if drive else table
    above = [listing.format(n, name) for n, name in enumerate(table, 1)] if listing else []
    if has_dates and not listing:
        above = [
            mark.join(row)
            for row in (("Depth", "14C age", "Error"), ("9", "210", "30"), ("27", "560", "35"))
        ]
    text = "\n".join([*above, "", table.to_csv(index=False, header=not listing, sep=mark)])
    expected = PLACES.assign(volume=2.0, count=COUNTS)
    pd.testing.assert_frame_equal(read(text).to_frame(), expected, check_dtype=False)


@pytest.mark.parametrize("form", ["one line", "bullets", "below", "below a title"])
def test_other_lists_of_columns_keep_count_and_volume_apart(read, form):
    table = PLACES.assign(count=COUNTS, volume=3)
    rows, items = table.to_csv(index=False, header=False), list(enumerate(table, 1))
    text = {
        "one line": "Columns: " + "; ".join(f"{n} {name}" for n, name in items) + "\n" + rows,
        "bullets": "Columns:\n" + "".join(f"- {name}\n" for name in table) + rows,
        "below": rows + "".join(f"{n}. {name}\n" for n, name in items),
    }
    text["below a title"] = "Heron Pond\n" + text["below"]
    assert read(text[form]).count.tolist() == COUNTS.tolist()


@pytest.mark.parametrize(
    ("name", "unit"),
    [("Charcoal (>400 µm²) per cm3", "pieces"), ("Areal concentration", "units of area")],
)
def test_an_area_is_told_from_a_size_limit(read, name, unit):
    assert read(PLACES.assign(**{name: RATES})).unit == unit


def test_open_sieves_are_nested_unless_the_values_say_otherwise(read):
    assert read(PLACES.assign(**{">125": COUNTS, ">250": COARSE})).count.tolist() == COUNTS.tolist()
    apart = read(PLACES.assign(**{">125": COUNTS // 2, ">250": COUNTS[::-1]}))
    assert apart.count.tolist() == (COUNTS // 2 + COUNTS[::-1]).tolist()


@pytest.mark.parametrize(
    "name", ["Age (years before coring)", "Age BP (2018)", "Age (yr since 2018)"]
)
def test_an_unknown_datum_is_refused_until_it_is_given(read, name):
    table = pd.DataFrame({name: 20 * TOPS, "count": COUNTS})
    with pytest.raises(InputError, match="may not count back from 1950"):
        read(table)
    assert read(table, age_unit="b2018").age_top[0] == -68


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"count": COUNTS * 10**4}, "pieces, by 'count'"),
        ({"volume": 2000}, "2,000 cm³, by 'volume'"),
        ({"volume": COUNTS + 1, "count": 2}, "swapped"),
        ({"age_top": 1e4 * TOPS, "age_bot": 1e4 * (TOPS + 1)}, "took 10,000 years, by 'age_top'"),
        ({"age_top": 20 * TOPS - 2000, "age_bot": 20 * TOPS - 1980}, "wholly in the future"),
    ],
)
def test_what_no_real_core_has_gets_a_warning_that_names_the_column(read, columns, words):
    assert not warned(read(PLACES.assign(count=COUNTS)))
    assert words in notes(read(PLACES.assign(count=COUNTS).assign(**columns)))


@pytest.mark.parametrize(
    "values", [np.repeat(RATES[:10], 4), np.interp(TOPS, TOPS[::5], RATES[:8])]
)
def test_interpolated_influx_is_noticed(read, values):
    assert "interpolated" in notes(read(PLACES.assign(Influx=values.round(4))))
    assert "interpolated" not in notes(read(PLACES.assign(Influx=RATES)))


def test_interpolation_is_noticed_through_rounding_or_by_its_name(read):
    slight = 0.2 + np.interp(TOPS, TOPS[::5], np.arange(8) % 2 * 0.12 + np.arange(8) * 0.003)
    assert "interpolated" in notes(read(PLACES.assign(Influx=slight.round(3))))
    assert "interpolated" in notes(read(PLACES.assign(**{"Influx (resampled)": RATES})))


def test_an_age_table_may_bring_volumes_slices_and_brackets(read, tmp_path):
    ages = [f"({-age:g})" if age < 0 else age for age in 20 * TOPS - 50]
    model = PLACES.iloc[:, :2].assign(Age=ages, **{"Volume (ml)": np.where(TOPS < 9, 20, 1)})
    model.to_csv(path := tmp_path / "ages.csv", index=False)
    record = read(PLACES.iloc[:, :2].assign(count=COUNTS), age_model=path)
    assert record.age_top.tolist() == PLACES["age_top"].tolist()
    assert record.volume.tolist() == model["Volume (ml)"].tolist()
    between = read((PLACES.iloc[:39, :2] + 0.25).assign(count=COUNTS[:39]), age_model=path)
    assert "Warning: the age model has volumes, in 'Volume (ml)'" in notes(between)


def paleofire(unit, kind="CONC", depths=TOPS / 100):
    return pd.DataFrame(
        {
            "ID_SITE": 1,
            "DEPTH": depths,
            "EST_AGE": 20 * TOPS,
            "QUANTITY": RATES,
            "UNIT": unit,
            "TYPE": kind,
        }
    )


@pytest.mark.parametrize(
    ("code", "unit", "factor"),
    [
        ("SQCU", "cm²", 1 / 20),
        ("M2ML", "µm²", 1 / 20),
        ("M2GR", "µm²", 1 / 20),
        ("MMDW", "mm²", 1 / 2000),
        ("XA1K", "mm²", 1e-3),
        ("G250", "pieces", 1e-4),
        ("GT50", "units of GT50", 1 / 20),
        ("MM2X", "units of MM2X", 1 / 20),
    ],
)
def test_unit_codes(read, code, unit, factor):
    record = read(paleofire(code))
    assert record.unit == unit
    np.testing.assert_allclose(char(record), RATES * factor)


def test_every_listed_code_is_known_and_no_rank_or_percentage_is_an_amount(data):
    listed = pd.read_csv(data / "reference/global_paleofire_units.csv")
    assert set(listed["code"]) - UNIT_CODES.keys() == {"OTHE", "NOTK"}
    is_none = listed["description"].str.contains("%|ercent|scale|ratio\\b|presence")
    assert [code for code in listed["code"][is_none] if not UNIT_CODES[code].fault] == []


def test_a_database_s_depths_in_cm_are_noticed(read):
    in_metres, in_cm = read(paleofire("C125")), read(paleofire("C125", depths=TOPS))
    assert in_cm.fingerprint() == in_metres.fingerprint()
    assert ["taken as cm" in notes(record) for record in (in_metres, in_cm)] == [False, True]


def test_the_reading_database_s_last_forms(read):
    assert read(reading(RATES, "concentration", "point count mm2/cm3")).unit == "mm²"
    for unit in ("concentration", "charcoal concentration"):
        np.testing.assert_allclose(char(read(reading(RATES, "concentration", unit))), RATES / 24)
    with pytest.raises(InputError, match="the record has no ages"):
        read(reading(original_est_age=-777777))


def test_drives_are_spliced_at_the_middle_or_at_the_ties_given(read):
    table = in_drives(PLACES)
    table["count"] = table["Drive"].str[1].astype(int) + 10
    for ties, lengths in (((), [14, 13, 13]), ((29, 12.2), [12, 17, 11])):
        assert (
            read(table, tie_depths=ties).count.tolist() == np.repeat([11, 12, 13], lengths).tolist()
        )
    with pytest.raises(InputError, match=r"tie depth 20 cm .* 12 to 16 cm, 24 to 30 cm"):
        read(table, tie_depths=[20])
    assert "two drives disagree" in notes(read(table.assign(count=4 ** (table["count"] - 10))))


def test_drives_sliced_out_of_step_count_no_depth_twice(read):
    depths = np.r_[TOPS[:24], TOPS[16:] + 0.4]
    record = read(
        pd.DataFrame(
            {"Drive": np.repeat([1, 2], 24), "depth": depths, "age": 20 * depths, "count": 5}
        )
    )
    np.testing.assert_allclose(record.depth_bot - record.depth_top, 1)
    assert (record.depth_top[1:] >= record.depth_bot[:-1]).all()


@pytest.mark.parametrize("name", ["Core", "Section"])
@pytest.mark.parametrize("depths", [["depth_top", "depth_bot"], ["depth_top"]])
def test_a_core_that_is_spliced_already_loses_nothing(read, name, depths):
    table = PLACES[[*depths, "age_top"]].assign(count=COUNTS, **{name: np.repeat(list("ABAB"), 10)})
    assert read(table).count.tolist() == COUNTS.tolist()


def test_a_short_stretch_from_another_drive_is_kept_and_a_whole_twin_is_named(read):
    table = PLACES[["depth_top", "age_top"]].assign(
        count=COUNTS, Drive=np.repeat(list("ABA"), [19, 2, 19])
    )
    assert read(table).count.tolist() == COUNTS.tolist()
    twin = read(in_drives(PLACES.assign(count=COUNTS), ends=((0, 40), (10, 20))))
    assert twin.count.tolist() == COUNTS.tolist()
    assert "Warning: a drive was not used, 'D2'" in notes(twin)


def test_drives_on_scales_of_their_own_are_refused(read):
    with pytest.raises(InputError, match="not on one depth scale"):
        read(
            PLACES.assign(
                depth_top=TOPS % 20, depth_bot=TOPS % 20 + 1, count=COUNTS, Drive=TOPS // 20
            )
        )


def test_pieces_carry_their_classes_and_shapes(read):
    kinds = [
        kind
        for fine, coarse in zip(FINE, COARSE, strict=True)
        for kind in ["Wood"] * fine + ["grass"] * coarse
    ]
    rows = PLACES.iloc[np.repeat(PLACES.index, COUNTS)].assign(Area=0.2, Type=kinds, Width=0.1)
    record = read(rows.assign(Length=np.where(rows["Type"] == "grass", 0.6, 0.2)), classes="wood")
    assert record.count.tolist() == FINE.tolist()
    assert record.classes["grass"].tolist() == COARSE.tolist()
    np.testing.assert_allclose(record.shapes[:, 1], 2 * FINE + 6 * COARSE)
    tables = jaxchar.fit(record, model="peaks").tables
    mean = np.average(tables["shapes"]["length_over_width"], weights=tables["shapes"]["pieces"])
    assert mean == pytest.approx(2 + 4 * COARSE.sum() / COUNTS.sum())


def test_a_workbook_of_three_drives_with_wood_and_grass_goes_through_to_a_report(small, tmp_path):
    table, rng = small.record.to_frame(), np.random.default_rng(0)
    grass = rng.binomial(table["count"], np.where(table["age_top"] < 600, 0.6, 0.1))
    table = table.assign(Wood=table["count"] - grass, Grass=grass).drop(columns="count")
    in_drives(table, "Core", ((0, 50), (40, 90), (80, 120))).to_excel(
        tmp_path / "lab.xlsx", index=False
    )
    with blank_figures():
        done = run(
            "fit", "lab.xlsx", "--classes", "wood", "--model", "peaks", "--out", "out", cwd=tmp_path
        )
    assert done.returncode == 0, done.stderr
    tables = jaxchar.load(tmp_path / "out").tables
    assert tables["intervals"]["count"].tolist() == table["Wood"].tolist()
    assert tables["overlaps"]["ratio"].tolist() == [1, 1]
    shares = tables["classes"].query("`class` == 'Grass' and (age_bot <= 600 or age_top >= 600)")
    true = np.where(shares["age"] < 600, 0.6, 0.1)
    held = (shares["lower"] <= true) & (true <= shares["upper"])
    assert held.sum() >= stats.binom.ppf(0.002, len(held), 0.95)
    assert len(tables["episode_classes"]) == 2 * len(tables["fires"])
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    for words in ("figures/lab.overlaps.pdf", "figures/lab.classes.pdf", "classed as wood"):
        assert words in page
