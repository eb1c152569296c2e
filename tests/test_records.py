import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxchar import InputError, Record, limits, read_record

NAMES = ["cmTop", "cmBot", "ageTop", "ageBot", "charVol", "charCount"]


def clean(samples=30):
    rng = np.random.default_rng(0)
    ages, depths = (
        np.round(np.cumsum(rng.uniform(5, 15, samples + 1)) - 60, 2),
        0.5 * np.arange(samples + 1),
    )
    columns = [
        depths[:-1],
        depths[1:],
        ages[:-1],
        ages[1:],
        rng.choice([1.5, 2], samples),
        rng.poisson(6, samples),
    ]
    return pd.DataFrame(dict(zip(NAMES, columns, strict=True)))


def assert_is_clean(record):
    np.testing.assert_allclose(record.to_frame().to_numpy(), clean().to_numpy(), atol=1e-8)


def changed(row, **values):
    frame = clean().astype(object)
    for column, value in values.items():
        frame.loc[row, column] = value
    return frame


def notes(record):
    return " ".join(record.notes)


HEADERS = [
    NAMES,
    [name.upper() for name in NAMES],
    ["top_depth", "bot_depth", "top_age", "bot_age", "vol", "char_c"],
    [
        "Depth Top (cm)",
        "Depth Bottom (cm)",
        "Age Top (cal yr BP)",
        "Age Bottom (cal yr BP)",
        "Volume (cm³)",
        "Charcoal count (#)",
    ],
    ["depth_top", "depth_bot", "age_top", "age_bot", "volume", "count"],
]


@given(
    header=st.sampled_from(HEADERS),
    order=st.permutations(range(6)),
    layout=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(
        ["", "Åsjön charcoal, core 2\n\n", '# depth, age, count of "macro\n# 2021\n']
    ),
    index=st.booleans(),
    oldest_first=st.booleans(),
    footer=st.sampled_from(["", "\n\n", "Counted in 2019\n"]),
)
def test_every_ordinary_form_gives_the_clean_record(
    read, header, order, layout, encoding, newline, title, index, oldest_first, footer
):
    frame = clean().set_axis(header, axis=1).iloc[:: -1 if oldest_first else 1, list(order)]
    frame.index += 1
    text = frame.to_csv(
        sep=layout[0],
        decimal=layout[1],
        index=index,
        index_label=False if layout[0] == " " else "",
        lineterminator="\n",
    )
    assert_is_clean(read((title + text + footer).replace("\n", newline).encode(encoding)))


@given(
    st.one_of(
        st.binary(max_size=300),
        st.text('0123456789.,;-\t\n "#NAe', max_size=300).map(lambda t: ",".join(NAMES) + "\n" + t),
    )
)
def test_rubbish_is_refused_with_the_file_s_name(read, content):
    with pytest.raises(InputError, match=r"lake_charData\.csv"):
        read(content)


@given(
    row=st.integers(0, 29),
    column=st.sampled_from(NAMES),
    cell=st.sampled_from(["", "NA", "-1", "0", "1e400", "x", "#REF!", "1e9", "-9999"]),
)
def test_one_odd_cell_is_refused_or_leaves_a_sound_record(read, row, column, cell):
    try:
        record = read(changed(row, **{column: cell}))
    except InputError as error:
        assert "row" in str(error)
    else:
        assert np.isfinite(record.to_frame().to_numpy()).all() and (record.duration > 0).all()
        assert len(record) == 30 or f"row {row + 2}" in notes(record)


def test_no_header_units_row_and_aligned_columns(read):
    assert_is_clean(read("A title\n" + clean().to_csv(index=False, header=False)))
    assert_is_clean(read(clean().to_string(index=False)))
    assert_is_clean(read(clean().set_axis(HEADERS[3], axis=1).to_string(index=False, col_space=25)))
    first, rest = clean().to_csv(index=False).split("\n", 1)
    assert_is_clean(read(f"{first}\ncm,cm,yr BP,yr BP,cm3,#\n{rest}"))


@pytest.mark.parametrize(
    ("unit", "label", "convert"),
    [
        ("ka", "ka", lambda a: a / 1000),
        ("b2k", "yr b2k", lambda a: a + 50),
        ("ce", "yr AD", lambda a: 1950 - a),
    ],
)
def test_age_units_from_the_header_or_an_option(read, unit, label, convert):
    frame = clean()
    frame[["ageTop", "ageBot"]] = convert(frame[["ageTop", "ageBot"]])
    assert_is_clean(read(frame, age_unit=unit))
    assert_is_clean(
        read(frame.rename(columns={name: f"{name} ({label})" for name in ("ageTop", "ageBot")}))
    )


def test_depths_in_millimetres(read):
    frame = clean().assign(cmTop=lambda f: 10 * f.cmTop, cmBot=lambda f: 10 * f.cmBot)
    assert_is_clean(
        read(frame.rename(columns={"cmTop": "Top depth (mm)", "cmBot": "Bottom depth (mm)"}))
    )


def test_workbook_sheet_is_found_or_named(read):
    def workbook(**sheets):
        buffer = io.BytesIO()
        with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name, index=False, startrow=2)
        return buffer.getvalue()

    assert_is_clean(read(workbook(About=pd.DataFrame({"note": ["core 2"]}), Counts=clean())))
    assert_is_clean(read(workbook(Old=clean(25), CHARDATA=clean())))
    assert_is_clean(read(workbook(A=clean(25), B=clean()), sheet="b"))
    with pytest.raises(InputError, match="--sheet"):
        read(workbook(A=clean(25), B=clean()))
    with pytest.raises(InputError, match="workbook"):
        read(workbook(A=clean())[:500])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (changed(4, charCount=-3), "row 6: the count -3 is negative"),
        (changed(4, charVol=-1), "row 6: the volume is negative"),
        (changed(4, charCount="ca. 5"), "row 6: 'ca. 5' in 'charCount' is not a number"),
        (changed(4, ageBot=clean().ageBot[4] + 4), "row 7: its ages.*overlap those of row 6"),
        (changed(4, ageBot=-500), "row 6: the bottom age"),
        (changed(4, cmBot=2.0), "row 6: zero-length"),
        (pd.concat([clean(), clean()[3:4]]), "row 32.*overlap those of row 5"),
        (clean(8), "too few samples: 8"),
        (clean().drop(columns="charCount"), "missing column: no count"),
        (clean().drop(columns=["ageTop", "ageBot"]), "--age-model"),
        (clean().assign(count=3), "--column count=NAME"),
        (clean().assign(charCount=0), "every count is zero"),
        (
            clean().assign(ageTop=lambda f: 1950 - f.ageTop, ageBot=lambda f: 1950 - f.ageBot),
            "--age-unit ce",
        ),
        (clean().assign(charCount=lambda f: f.charCount * 0.137), "areas or concentrations"),
        (
            changed(4, charCount="1,234").assign(
                cmTop=range(30),
                cmBot=range(1, 31),
                ageTop=range(30),
                ageBot=range(1, 31),
                charVol=1,
            ),
            "--decimal",
        ),
    ],
)
def test_bad_input_names_file_row_and_cause(read, frame, message):
    with pytest.raises(InputError, match=rf"lake_charData\.csv.*{message}"):
        read(frame)


@pytest.mark.parametrize(
    "values",
    [
        {"charCount": "NA"},
        {"charCount": "NaN"},
        {"charCount": -9999},
        {"charVol": 0},
        {"ageBot": clean().ageTop[4]},
    ],
)
def test_unusable_samples_become_gaps_with_a_note(read, values):
    record = read(changed(4, **values))
    np.testing.assert_array_equal(record.count, clean().charCount.drop(4))
    assert "row 6" in notes(record) and record.section.max() == 0


def test_hiatus_splits_the_record(read):
    frame = clean()
    frame.loc[15:, "ageBot"] += 2000
    frame.loc[16:, "ageTop"] += 2000
    record = read(frame)
    assert len(record) == 29 and list(np.bincount(record.section)) == [15, 14]
    assert "hiatus" in notes(record) and "No return interval" in notes(record)


def test_rounding_sized_overlap_is_accepted(read):
    assert "Rounding-sized" in notes(read(changed(4, ageBot=clean().ageBot[4] + 0.5)))


def test_one_depth_and_one_age(read):
    record = read(
        clean()[["cmTop", "ageTop", "charCount"]].set_axis(["Depth", "Age", "Count"], axis=1)
    )
    np.testing.assert_allclose(record.age_bot[:-1], clean().ageBot[:-1])
    assert np.isnan(record.volume).all() and "next tops" in notes(record)


def test_widely_spaced_samples_get_a_warning(read):
    assert "cannot be resolved" in notes(read(clean(100)[::4]))


def test_options_name_columns(read):
    frame = clean().rename(columns={"charCount": "big bits"})
    assert_is_clean(read(frame, columns={"count": "Big Bits"}))
    assert_is_clean(read(frame, columns={"count": "6"}))


def test_frames_are_checked_like_files(read):
    assert Record.from_frame(clean()).fingerprint() == read(clean()).fingerprint()
    with pytest.raises(InputError, match="row 5: the count -1"):
        Record.from_frame(changed(4, charCount=-1))


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_SAMPLES", "MAX_ROWS"])
def test_limits_refuse(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 25)
    with pytest.raises(InputError, match="limit"):
        read(clean())


@pytest.mark.parametrize(
    ("file", "samples", "pieces"),
    [
        ("CO_charData.csv", 471, 5002),
        ("COchar.xls", 471, 5002),
        ("CH10_charData.csv", 1486, 52093),
        ("HD_charData.csv", 670, 5596),
        ("charData_BB15.csv", 127, 772),
        ("br_data.csv", 242, 786),
        ("arco_Smpl.csv", 242, 786),
        ("redNoise_charData.csv", 5000, 36453),
    ],
)
def test_public_files(data, file, samples, pieces):
    record = read_record(data / "forms" / file)
    assert (len(record), record.count.sum()) == (samples, pieces)


@pytest.mark.parametrize(
    ("file", "message"),
    [("template_charData.csv", "no samples"), ("BBEmile.csv", "--measure area")],
)
def test_public_files_that_cannot_be_fitted(data, file, message):
    with pytest.raises(InputError, match=message):
        read_record(data / "forms" / file)
