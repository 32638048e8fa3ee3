import gzip
import hashlib
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wcrisk import InputError, read_counterparties
from wcrisk.core.files import write_csv
from wcrisk.io.reading import read_table

CLEAN = "name,pd,ead\nNA,0.015,1234.5\n007,0.0025,-20\nSociété Générale,1,2500000\n"
EXPECTED = pd.DataFrame(
    {
        "name": ["NA", "007", "Société Générale"],
        "pd": [0.015, 0.0025, 1.0],
        "ead": [1234.5, -20.0, 2.5e6],
    }
)
GERMAN = "name;pd;ead\nNA;0,015;1.234,5\n007;0,0025;-20\nSociété Générale;1;2.500.000\n"
MESSY = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed accents": CLEAN.replace("é", "e\u0301").replace(" ", "\u00a0"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "two gzip members": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "pipes": CLEAN.replace(",", " | "),
    "german": GERMAN,
    "french": GERMAN.replace(".", "\u202f"),
    "swiss": GERMAN.replace(".", "'").replace(",", "."),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Credit book, March\n\nUnit:,EUR\n" + CLEAN,
    "comments and fence": '```\n# a "stray quote\n' + CLEAN + "# end\n```\n",
    "hash header": "#" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "total": CLEAN + "Total,,2501214.5\n",
    "summing total": CLEAN + "TOTAL,1.0175,2501214.5\n",
    "dressed": 'name, pd, ead\nNA, 1.5%, "$1,234.50"\n007, 25 bp, (20)\n'
    'Société Générale, 100 %, "25,00,000"\n',
    "signs": CLEAN.replace("-20", "\u221220")
    .replace("1234.5", "+1.2345E3")
    .replace("0.015", ".015"),
    "trailing minus": CLEAN.replace("-20", "20.-"),
}


@pytest.mark.parametrize("content", MESSY.values(), ids=MESSY)
def test_a_messy_file_reads_as_the_clean_one(file, content):
    pd.testing.assert_frame_equal(read_table(file(content)), EXPECTED, rtol=1e-15)


@pytest.mark.parametrize("header", ["pd (%),x", "PD in percent,x", "pd_pct,x", "pd,x\n%,-"])
def test_a_unit_in_the_header_is_applied_once(file, header):
    table = read_table(file(f"{header}\n1.5,1\n2%,2\n"))
    assert table.iloc[:, 0].tolist() == [0.015, 0.02]


@pytest.mark.parametrize("text", ["a;b\nx;1.234\n", "a;b\nx;1,234\n", 'a,b\nx,"1,234"\n'])
def test_an_ambiguous_mark_is_refused_until_it_is_given(file, text):
    with pytest.raises(InputError, match=r"table.csv, row 2, column 'b': '1.234' is ambiguous"):
        read_table(file(text))
    assert {read_table(file(text), decimal=mark).b[0] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize("text", ["a;b\n0,5;1.234\n", 'a,b\n"0,5",1.234\n', "b\ta\n1.234\t0,5\n"])
def test_another_column_settles_the_mark(file, text):
    assert read_table(file(text)).b[0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("name,pd\n", "no row of data"),
        ("name,pd\nA,0,5\nB,0,25\n", "row 2: it has 3 cells, but the header has 2"),
        ("x,y\nA,1,5\nB,2,25\n", "row 2: it has 3 cells"),
        (
            "name;pd\nA;0,5\n\nB;0.25\n",
            "row 4, column 'pd': '0.25' is not a finite number with ','",
        ),
        ('name,pd\n"A,1\nB,2\nC,3\n', "row 2: .* quote"),
        ("a,a\n1,2\n", "'a' is repeated"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "compressed file is truncated"),
        (b"PK\x03\x04 broken", "workbook"),
        (b"PAR1\x15 broken", "Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xfe\x81\x90\0\0", "table.csv"),
        ("name,pd\nФлюид,1\n".encode("cp1251"), "'Флюид' in cp1251.*encoding="),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(file, content, message):
    with pytest.raises(InputError, match=message):
        read_table(file(content))


def test_a_missing_file_and_an_empty_folder_are_refused(tmp_path):
    for path, message in ((tmp_path / "absent.csv", "Cannot read"), (tmp_path, "no table in it")):
        with pytest.raises(InputError, match=message):
            read_table(path)


def test_a_given_code_page_is_used_and_a_guessed_one_is_stated(file):
    assert (
        read_table(file("name,pd\n中国银行,1\n".encode("gbk")), encoding="gbk").name[0]
        == "中国银行"
    )
    assert "cp1252" in read_table(file(MESSY["cp1252"])).attrs["notes"][0]
    with pytest.raises(InputError, match="encoding must name one"):
        read_table(file(CLEAN), encoding="klingon")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", "中国银行 工商银行 建设银行 农业银行 招商银行 中国石油"),
        ("cp932", "三菱商事 みずほ銀行 トヨタ自動車 野村證券 日本生命"),
        ("cp949", "삼성전자 현대자동차 국민은행 신한은행 우리은행"),
        ("cp1251", "Газпром Лукойл Норильский Северсталь Аэрофлот Магнит Татнефть"),
    ],
)
def test_enough_names_show_their_code_page(file, encoding, names):
    text = "name,pd\n" + "".join(f"{name},0.1\n" for name in names.split())
    assert read_table(file(text.encode(encoding))).name.tolist() == names.split()


def test_exported_names_read_back(tmp_path):
    table = pd.DataFrame({"name": ["=1+1", "@A", "-B", "'t Hooft", 'a "b", c'], "x": -1.5})
    path = write_csv(tmp_path / "out.csv", table, index=False)
    pd.testing.assert_frame_equal(read_table(path), table)


def test_the_source_has_the_hash_of_the_bytes_on_disk(file):
    content = gzip.compress(b"name,pd,lgd\nA,0.1,0.5\n")
    source = read_counterparties(file(content, "c.csv.gz")).source
    assert (source.name, source.sha256) == ("c.csv.gz", hashlib.sha256(content).hexdigest())


def test_parquet(file):
    pd.testing.assert_frame_equal(read_table(file(EXPECTED.to_parquet())), EXPECTED)


def workbook(sheets, percent=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in percent:
            sheet[cell].number_format = "0.00%"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_a_workbook_with_a_title_an_offset_and_a_cover_sheet(file):
    rows = [
        ["Report"],
        [],
        [None, "name", "pd", "lgd"],
        [None, 7, 0.015, 1],
        [None, "B", "0,02", 0.5],
    ]
    path = file(workbook({"Cover": [["Read me"], ["Prepared in March"]], "Data": rows}))
    table = read_counterparties(path)
    assert table.names == ("7", "B")
    np.testing.assert_allclose(table.default_probability(), [0.015, 0.02], rtol=1e-14)


def test_a_cell_shown_as_percent_is_not_divided_twice(file):
    rows = [["name", "PD (%)"], ["A", 0.015], ["B", 2.5]]
    table = read_table(file(workbook({"S": rows}, percent=["B2"])))
    assert table["PD (%)"].tolist() == [0.015, 0.025]


def test_several_fitting_sheets_need_a_choice(file):
    path = file(workbook({name: [["name", "x"], ["A", x]] for name, x in (("Q1", 1), ("Q2", 2))}))
    with pytest.raises(InputError, match="'Q1', 'Q2'"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet is named 'Q3'"):
        read_table(path, sheet="Q3")
    assert read_table(path, sheet="q2").x[0] == 2


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    values=st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=150),
    name=st.text('ab ,;"\né', max_size=6),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("|", ".")]),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
)
def test_what_pandas_writes_reads_back_exactly_in_pieces(
    file, small_blocks, values, name, style, ending, encoding
):
    table = pd.DataFrame({"name": f"x{name}x", "value": [0.5, *values]})
    text = table.to_csv(index=False, sep=style[0], decimal=style[1], lineterminator=ending)
    result = read_table(file(text.encode(encoding)))
    assert result.value.tolist() == table.value.tolist()
    assert set(result.name) == {" ".join(f"x{name}x".split())}


def test_every_outside_table_has_the_numbers_that_pandas_sees(reference_data):
    paths = [*reference_data.glob("tables/*"), *reference_data.glob("market/*")]
    assert len(paths) >= 10
    for path in paths:
        options = {"sep": ";", "decimal": ","} if "pois" in path.name else {}
        theirs = pd.read_csv(path, skiprows=2 * ("singleName" in path.name), **options)
        ours = read_table(path)
        assert list(ours.columns) == list(theirs.columns)
        for name in theirs.select_dtypes("number"):
            expected = theirs[name] / (100 if "(%)" in name else 1)
            np.testing.assert_allclose(ours[name].astype(float), expected, rtol=1e-12)
