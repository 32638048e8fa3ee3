import numpy as np
import pytest

from wcrisk import InputError, read_quotes

SPREADS = [[0.1, 0.06], [0.002, np.nan]]
TABLES = {
    "bp": ("Ticker,3Y,1Y\nA,600,1000\nNA,,20\n", "bp"),
    "years": ("name,1,3\nA,1000,600\nNA,20,n/a\n", "bp"),
    "percent": ("name;Spread12m;Spread3y\nA;10%;6%\nNA;0,2%;\n", "percent"),
    "header": ("name,1Y (%),3Y (%)\nA,10,6\nNA,0.2,\n", "percent"),
    "by name": ("Tenor,A,NA\n3Y,600,\n1Y,1000,20\n", "bp"),
    "long": ("name,maturity,spread\nA,3,0.06\nNA,1,0.002\nA,1Y,0.1\n", "decimal"),
}


@pytest.mark.parametrize(("content", "unit"), TABLES.values(), ids=TABLES)
def test_layouts_agree_and_state_their_unit(file, content, unit):
    quotes = read_quotes(file(content))
    assert (quotes.names, quotes.maturities.tolist(), quotes.unit) == (("A", "NA"), [1, 3], unit)
    np.testing.assert_allclose(quotes.spreads, SPREADS)
    assert any("took the spread figures as" in note for note in quotes.notes)


def test_curves_are_those_of_the_inverted_example(file):
    curves = read_quotes(file(TABLES["bp"][0])).select(["A"]).curves(0.4, 0.01)
    np.testing.assert_allclose(curves["A"].hazards, [0.1664598651, 0.0608257478], rtol=1e-9)


def test_spreads_that_may_be_percent_need_a_unit(file):
    path = file("name,1Y,5Y\nA,0.45,0.8\n")
    with pytest.raises(InputError, match=r"row 2, column '1Y'.*unit='percent'"):
        read_quotes(path)
    np.testing.assert_allclose(read_quotes(path, unit="percent").spreads, [[0.0045, 0.008]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,1Y\nA,50\nA,60\n", "row 3, column 'name': 'A' is repeated"),
        ("name,1Y,5Y\nA,50,60\nB,,\n", "row 3, column 'name': 'B' has no spread"),
        ("name,1Y\nA,-50\n", "is negative"),
        ("name,1Y,12M\nA,50,50\n", "same tenor"),
        ("maturity,spread\n1,50\n1Y,60\n", "row 3, column 'maturity'"),
        ("name,spread\nA,50\n", "no maturity column"),
        ("maturity,spread,zero rate\n1,50,2.5\n", "too large for a decimal rate"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_quotes(file(content))


def test_an_unknown_name_gets_a_suggestion(file):
    with pytest.raises(InputError, match="Did you mean 'NA'"):
        read_quotes(file(TABLES["bp"][0])).select(["na"])


def test_the_three_market_files(reference_data):
    market = reference_data / "market"
    index = read_quotes(market / "CDX_NA_IG_S7_SPREADS.csv")
    assert (index.spreads.shape, index.unit, index.recovery[0]) == ((125, 4), "bp", 0.4)
    assert index.summary().loc["ACE", 5.0] == pytest.approx(24.44e-4)
    markit = read_quotes(market / "singleName.creditCurves.csv")
    assert markit.names == ("C10", "C02", "C01", "C11 SNRFOR", "C11 SUBLT2")
    assert (markit.unit, markit.recovery[-1], np.isnan(markit.spreads).sum()) == (
        "percent",
        0.2,
        10,
    )
    assert markit.curves()["C02"].hazards == pytest.approx([0.0476 / 0.6] * 6)
    single = read_quotes(market / "unicredit_cds_2017-01-23.csv")
    assert (single.unit, single.spreads[0, -1], single.recovery) == ("decimal", 0.0209, None)
    assert single.discount().factor(0.5) == pytest.approx(np.exp(0.0028 * 0.5))
