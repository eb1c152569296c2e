import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxchar import InputError, Record, limits, read_age_model, read_record, read_records
from jaxchar.notes import warnings_among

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


def warned(record):
    return [note.code for note in warnings_among(record.notes)]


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
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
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
        assert np.isfinite(record.to_frame().to_numpy()).all()
        assert (record.duration > 0).all()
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


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        ("utf-8", "≥125 µm, 1σ"),
        ("utf-8-sig", "≥125 µm, 1σ"),
        ("utf-16", "°C, δ¹³C ‰"),
        ("cp1252", "€ ± °C"),
    ],
)
def test_symbols_do_not_mislead_the_choice_of_encoding(read, encoding, title):
    text = clean().assign(**{title: "x"}).to_csv(index=False)
    record = read(text.encode(encoding))
    assert record.attributes == {title: "x"}
    assert ("--encoding" in notes(record)) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["mac_roman", "utf-16-le"])
def test_other_encodings_must_be_named(read, encoding):
    content = clean().assign(Lake="Åsjön").to_csv(index=False).encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        read(content)
    assert read(content, encoding=encoding).title == "Åsjön"


def xlsx(**sheets):
    """Each table begins at B3."""
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return buffer.getvalue()


def ods_cell(value):
    if isinstance(value, datetime.date):
        kind = f'office:value-type="date" office:date-value="{value}"'
    elif str(value).startswith("#"):
        kind = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    elif isinstance(value, str):
        kind = 'office:value-type="string"'
    else:
        kind = f'office:value-type="float" office:value="{value}"'
    return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"


def ods(**sheets):
    """As `xlsx`, with the empty rows and cells repeated to the sheet's edge."""
    cells = '<table:table-cell table:number-columns-repeated="{}"/>'.format
    rows = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'.format
    body = ""
    for name, frame in sheets.items():
        body += f'<table:table table:name="{name}">{rows(2, cells(1024))}'
        for values in [frame.columns, *frame.itertuples(index=False)]:
            body += rows(1, cells(1) + "".join(map(ods_cell, values)) + cells(1000))
        body += f"{rows(10**6, cells(1024))}</table:table>"
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{body}</office:spreadsheet>")
    return buffer.getvalue()


@pytest.fixture(params=[xlsx, ods])
def workbook(request):
    return request.param


def test_a_workbook_s_rows_and_columns_keep_their_numbers(read, workbook):
    assert_is_clean(read(workbook(A=clean()), columns={"count": 7}))
    with pytest.raises(InputError, match="sheet 'A', row 8: the count -3 is negative"):
        read(workbook(A=changed(4, charCount=-3)))


def test_a_date_or_an_error_in_a_workbook_is_no_number(read, workbook):
    with pytest.raises(InputError, match="row 8: '2020-01-02' in 'charCount' is not a number"):
        read(workbook(A=changed(4, charCount=datetime.date(2020, 1, 2))))
    for columns in (["charCount"], NAMES):
        record = read(workbook(A=changed(4, **dict.fromkeys(columns, "#DIV/0!"))))
        np.testing.assert_array_equal(record.count, clean().charCount.drop(4))
        assert "row 8" in notes(record)


def test_an_error_in_one_class_of_a_sum_is_named(read, workbook):
    classes = changed(4, charCount="#REF!").rename(columns={"charCount": "Wood"}).assign(Grass=1)
    assert "Errors in row 8" in notes(read(workbook(A=classes)))


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_CELLS", "MAX_ROWS"])
def test_limits_refuse_a_workbook(read, workbook, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 25)
    with pytest.raises(InputError, match="limit"):
        read(workbook(A=clean()))


def test_a_workbook_that_unpacks_to_too_much_is_refused(read, monkeypatch):
    content = xlsx(A=clean().assign(note="x" * 30_000), B=clean().assign(note="y" * 30_000))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", len(content))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(content)


def test_workbook_sheet_is_found_or_named(read, workbook):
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
    assert "row 6" in notes(record)
    assert record.section.max() == 0


def test_hiatus_splits_the_record(read):
    frame = clean()
    frame.loc[15:, "ageBot"] += 2000
    frame.loc[16:, "ageTop"] += 2000
    record = read(frame)
    assert len(record) == 29
    assert list(np.bincount(record.section)) == [15, 14]
    assert "hiatus" in notes(record)
    assert "No return interval" in notes(record)


def test_rounding_sized_overlap_is_accepted(read):
    assert "Rounding-sized" in notes(read(changed(4, ageBot=clean().ageBot[4] + 0.5)))


def test_one_depth_and_one_age(read):
    record = read(
        clean()[["cmTop", "ageTop", "charCount"]].set_axis(["Depth", "Age", "Count"], axis=1)
    )
    np.testing.assert_allclose(record.age_bot[:-1], clean().ageBot[:-1])
    assert np.isnan(record.volume).all()
    assert "next tops" in notes(record)


def test_widely_spaced_samples_get_a_warning(read):
    record = read(clean(100)[::4])
    assert warned(record) == ["widely-spaced"]
    assert "cannot be resolved" in notes(record)


def test_options_name_columns(read):
    frame = clean().rename(columns={"charCount": "big bits"})
    assert_is_clean(read(frame, columns={"count": "Big Bits"}))
    assert_is_clean(read(frame, columns={"count": "6"}))


def test_frames_are_checked_like_files(read):
    assert Record.from_frame(clean()).fingerprint() == read(clean()).fingerprint()
    with pytest.raises(InputError, match="row 5: the count -1"):
        Record.from_frame(changed(4, charCount=-1))


def test_no_reader_ignores_an_option_that_it_takes(tmp_path):
    both = pd.concat([clean(25).assign(Lake="a"), clean().assign(Lake="b")])
    both.to_csv(path := tmp_path / "lakes.csv", index=False)
    assert [record.name for record in read_records(path, site="B")] == ["b"]
    with pytest.raises(InputError, match="no site named 'c'"):
        read_records(path, site="c")
    assert_is_clean(Record.from_frame(both, site="b"))
    text = clean().map(lambda value: str(value).replace(".", ","))
    with pytest.raises(InputError, match="is not a number"):
        Record.from_frame(text, decimal="point")
    for option in ("sheet", "encoding"):
        with pytest.raises(InputError, match=f"{option} is an option for files"):
            Record.from_frame(clean(), **{option: "ascii"})
    for option in ("decimal", "depth_unit", "age_unit"):
        with pytest.raises(InputError, match="must be one of"):
            read_age_model(path, site="b", columns={"age": "ageTop"}, **{option: "furlong"})


def test_a_user_s_own_notes_become_notes():
    columns = clean().to_numpy().T
    [note] = Record("lake", *columns, notes=("Counted twice.",)).notes
    assert (note, note.level) == ("Counted twice.", "info")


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
