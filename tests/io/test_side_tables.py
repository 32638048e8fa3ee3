"""Other spellings of default scenarios, sector matrices, ratings, loadings and quotes."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcrisk
from wcrisk import InputError, WcriskWarning, read_counterparties, read_default_scenarios
from wcrisk.credit.curves.upfronts import standard_end
from wcrisk.io.sector_matrix import read_sector_matrix
from wcrisk.io.tranche_quotes import read_tranche_quotes

pytestmark = pytest.mark.filterwarnings("error::wcrisk.WcriskWarning")

FLAGS = [[1, 0], [0, 0], [1, 1], [0, 0]]


@pytest.mark.parametrize(
    "content",
    [
        "A;B\nWAHR;FALSCH\nFALSCH;FALSCH\nWAHR;WAHR\nFALSCH;FALSCH\n",
        "id,A,B\n1,Y,N\n2,N,N\n3,Y,Y\n4,N,N\nTotal,2,1\n",
        "Simulated defaults\nA,B,Remarks\ntrue,false,ok\nfalse,false,\ntrue,true,\nfalse,false,\n",
        "A,B\n1,0\n0,0\n1,1\n0,0\n2,1\n0.5,0.25\n\nSource: risk\n",
        "scenario,A,B\n1,1,0\n2,0,0\n3,1,1\n4,0,0\n,0.5,0.25\n",
        "A,B,Total\n1,0,1\n0,0,0\n1,1,2\n0,0,0\n",
        "# exposure: 100, 80\nA,B\n1,0\n0,0\n1,1\n0,0\n",
        "A B\n1  0\n0  0\n1  1\n0  0\n",
    ],
)
def test_default_flags(file, content):
    scenarios = read_default_scenarios(file(content))
    assert (scenarios.names, scenarios.shares.toarray().tolist()) == (("A", "B"), FLAGS)


def test_many_flags_in_pieces_and_in_a_frame(file, small_blocks):
    frame = pd.DataFrame(np.random.default_rng(0).random((300, 3)) < 0.3, columns=[*"ABC"])
    for table in (frame, file(frame.to_csv()), file(frame.astype(int).to_csv(), "ones.csv")):
        assert (read_default_scenarios(table).shares.toarray() == frame.to_numpy()).all()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("# Exposures: 0.5; 2\nA;B\n0,2;0\n0,3;0,5\n", {}),
        ("Shares lost, in percent\nA,B\n40,0\n60,25\n", {}),
        ("A,B\n40%,0\n60%,25%\n", {}),
        ("A,B\n40%,0\n60%,25%\n", {"unit": "percent"}),
        ("# exposure: 100, 80\nA,B\n0.4,0\n0.6,0.25\n", {}),
        ("A,B\n40,0\n60,25\n", {"unit": "percent"}),
    ],
)
def test_shares_lost(file, content, options):
    shares = read_default_scenarios(file(content), **options).shares.toarray()
    assert shares == pytest.approx(np.array([[0.4, 0], [0.6, 0.25]]))


@pytest.mark.parametrize(
    "text", ["A,B\n50,0\n0,0\n50,7\n0,0\n", "Losses in EUR m\nA,B\n.5,0\n0,0\n.5,.1\n0,0\n"]
)
def test_equal_losses_in_money_are_flags(file, text):
    with pytest.warns(WcriskWarning, match="taken as a default"):
        assert read_default_scenarios(file(text)).shares.toarray().tolist() == FLAGS


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("A,B\n50,0\n40,7\n", "# exposure: 100, 80"),
        ("Losses in EUR m\nA,B\n.5,0\n.4,.1\n", "# exposure: 100, 80"),
        ("# exposure: 100\nA,B\n50,0\n40,7\n", "each of the 2 names"),
        ("A,B,p\n1,0,.5\n0,0,.3\n1,1,.2\n", "columns={'weight': 'p'}"),
        ("A,B\nTrue,False\nTrue,\n", "the cell is empty"),
    ],
)
def test_default_scenarios_that_are_refused(file, content, said):
    with pytest.raises(InputError) as error:
        read_default_scenarios(file(content))
    assert said in str(error.value)


MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.5], [-0.3, 0.5, 1]]


@pytest.mark.parametrize(
    "content",
    [
        ",A,B,C\nA,1\nB,0.6,1\nC,-0.3,0.5,1\n",
        ",A,B,C\nA,-,60%,-30%\nB,-,-,50%\nC,-,-,-\n",
        "A,B,C\n1,0.6,-0.3\n0.6,1,0.5\n-0.3,0.5,1\n",
        "C;b;a;Sector\n-30;60;100;A\n50;100;60;B\n100;50;-30;C\n",
        "     A    B    C\nA  1.0  0.6 -0.3\nB  0.6  1.0  0.5\nC -0.3  0.5  1.0\n",
        ",A,B,C,Average,\nA,1,.6,-.3,.43,\nB,.6,1,.5,.7,\nC,-.3,.5,1,.4,\nAverage,.43,.7,.4,.5,\n",
        ",from,to,rho (%)\n0,A,B,60\n1,A,C,-30\n2,c,b,50\n",
    ],
)
def test_sector_matrices(file, content):
    matrix = read_sector_matrix(file(content)).rename(index=str.upper, columns=str.upper)
    assert matrix.loc[[*"ABC"], [*"ABC"]].to_numpy() == pytest.approx(np.array(MATRIX))
    assert len(matrix) == 3


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("a,b,corr\nA,B,0.6\nA,C,0.3\n", "'B' and 'C' is not given"),
        ("a,b,corr\nA,B,0.6\nA,B,0.3\n", "in a later row"),
        ("a,b,corr\nA,B,60\n", "unit='percent'"),
        (",A,B\nA,1,0.6\nB,0.5,1\n", "reverse pair"),
        ("1,0.5\n0.5,1\n", "labels are missing"),
    ],
)
def test_sector_matrices_that_are_refused(file, content, said):
    with pytest.raises(InputError, match=said):
        read_sector_matrix(file(content))


@given(
    st.permutations(range(3)),
    st.permutations(range(3)),
    st.sampled_from([np.triu, np.tril, np.array]),
)
def test_a_matrix_in_any_order_and_any_half(rows, columns, half):
    whole = pd.DataFrame(MATRIX, [*"ABC"], [*"ABC"])
    written = whole.where(half(np.ones((3, 3), bool))).iloc[list(rows), list(columns)]
    for table in (written, written.stack().dropna().reset_index()):
        assert read_sector_matrix(table).loc[whole.index, whole.columns].equals(whole)


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(
    ("scale", "rating"),
    [
        ("rating,pd\nB,0.04\nCaa\u2013C,0.15\n", "Ca"),
        ("rating,pd\nB,0.04\nCCC/C,0.15\n", "CC"),
        ("rating,pd\nB,0.04\nCCC and below,0.15\n", "C"),
        ("rating,pd\nAAA to A-,0.15\nBBB+ to B-,0.2\n", "AA+"),
        ("From/To,A,B,D,NR\nA,90,5,1,4\nB,5,75,15,5\n", "B"),
        ("Rating,A,B,Default\nA,94%,5%,1%\nB,5%,80%,15%\n", "B+"),
    ],
)
def test_ranges_of_ratings_and_transition_matrices(file, scale, rating):
    names = read_counterparties(frame(f"name,rating,lgd\nX,{rating},0.5\n"), ratings=file(scale))
    assert names.default_probability() == pytest.approx([0.15])


def test_ratings_that_no_row_gives(file):
    names = frame("name,rating,lgd\nX,BBB,0.5\n")
    with pytest.raises(InputError, match="no PD for 'BBB'"):
        read_counterparties(names, ratings=file("rating,pd\nAAA-A,0.01\nBB-B,0.1\n"))
    with pytest.raises(InputError, match="horizon other than one year"):
        read_counterparties(names, ratings=file("Five-year transitions\nFrom,BBB,D\nBBB,0.9,0.1\n"))


def test_the_options_of_a_second_table(file):
    names, scale = frame("name,rating,lgd\nX,B,0.5\n"), file("rating;TTC;PIT\nB;1,500;2,500\n")
    with pytest.raises(InputError, match=r"read=\{'ratings': \{'pd': 'HEADER'\}\}"):
        read_counterparties(names, ratings=scale)
    options = {"pd": "TTC", "decimal": ",", "unit": "percent", "ignore": ["PIT"]}
    read = read_counterparties(names, ratings=scale, read={"ratings": options})
    assert read.default_probability() == pytest.approx([0.015])


@pytest.mark.parametrize(
    ("header", "role"),
    [
        ("Systematic weight", "loading"),
        ("sqrt_rho", "loading"),
        ("Asset sensitivity", "loading"),
        ("Corelation", "rho"),
        ("maturty", "maturity"),
        ("Jump size", "jump_at_default"),
    ],
)
def test_a_header_that_resembles_a_role_stops_the_read(header, role):
    names = frame(f"name,pd,lgd,{header}\nA,0.01,0.5,0.3\nB,0.01,0.5,0.4\n")
    with pytest.raises(InputError, match=f"columns=.'{role}': '{header}'"):
        read_counterparties(names)
    assert not read_counterparties(names, columns={role: header}).segments


def test_other_numbers_are_a_warning_until_they_are_ignored():
    names = frame("name,pd,lgd,x,score,tier\nA,0.01,0.5,0.3,710,1\nB,0.01,0.5,0.4,650,3\n")
    with pytest.warns(WcriskWarning, match=r"'x' holds numbers.*loading.*ignore=\['x'\]") as warned:
        read_counterparties(names)
    assert len(warned) == 1
    assert list(read_counterparties(names, ignore=["x"]).segments) == ["score", "tier"]


@pytest.mark.parametrize(
    ("content", "header"),
    [
        ("id,pd,lgd,Facility\n0,0.1,0.5,1\n1,0.2,0.5,2\n", "Facility"),
        (",pd,lgd,Client\n1,0.1,0.5,A\n2,0.2,0.5,B\n", "Client"),
    ],
)
def test_row_numbers_are_not_the_names_beside_a_column_that_may_be(file, content, header):
    with pytest.raises(InputError, match=f"columns=.'name': '{header}'"):
        read_counterparties(file(content))
    names = read_counterparties(file(content), columns={"name": header}).names
    assert names == tuple(frame(content)[header].astype(str))


def test_row_numbers_are_the_names_where_nothing_else_can_be():
    assert read_counterparties(frame("pd,lgd,sector\n0.1,0.5,X\n0.2,0.5,Y\n")).names == ("0", "1")


def test_a_blank_loading_takes_the_basel_correlation():
    names = read_counterparties(frame("name,pd,lgd,loading\nA,0.01,0.5,0.5\nB,0.01,0.5,\n"))
    assert names.rho == pytest.approx([0.25, 0.192784], abs=1e-6)
    assert "Basel formula for the asset correlation of 'B'" in names.notes[-1]


def test_loadings_on_several_factors():
    table = frame("name,pd,lgd,Europe,Oil (%)\nA,0.01,0.5,0.6,\nB,0.01,0.5,0.3,-40\n")
    names = read_counterparties(table, loadings=["europe", "oil"])
    assert names.loadings.tolist() == [[0.6, 0], [0.3, -0.4]]
    assert names.rho == pytest.approx([0.36, 0.25])
    with pytest.raises(InputError, match="more than 1"):
        read_counterparties(table.assign(Europe=0.95), loadings="Europe,Oil")


@pytest.mark.parametrize(
    "content",
    [
        "Tranche;Upfront (%);Running (bp)\n3-7%;;250\n0 - 3%;32;500\nSource: dealer\n",
        "Attach,Detach,Upfront,Spread\n0,0.03,0.32,0.05\n0.03,0.07,0,0.025\n",
    ],
)
def test_tranche_quotes(file, content):
    quotes = read_tranche_quotes(file(content))
    figures = np.array([quotes.attachments, quotes.detachments, quotes.upfronts, quotes.coupons])
    assert figures == pytest.approx(np.array([[0, 0.03], [0.03, 0.07], [0.32, 0], [0.05, 0.025]]))


def test_tranche_points_with_no_unit_by_the_remedy(file):
    path = file("attachment,detachment,coupon (bp)\n0,3,500\n3,7,100\n")
    with pytest.raises(InputError, match=r"put \(%\) in the header"):
        read_tranche_quotes(path)
    path = file("attachment (%),detachment (%),coupon (bp)\n0,3,500\n3,7,100\n")
    assert read_tranche_quotes(path).detachments.tolist() == [0.03, 0.07]


def test_equal_index_weights_change_nothing(file):
    assert wcrisk.read_quotes(file("name,5Y,Weight\nA,60,50%\nB,90,50%\n")).notional is None
    quotes = wcrisk.read_quotes(file("name,5Y,Index Wt (%)\nA,60,75\nB,90,25\n"))
    assert quotes.notional.tolist() == [1.5, 0.5]


def test_standard_upfronts_give_their_hazard_by_both_readers(table):
    path = table("other/upfront-imm.csv")
    assert wcrisk.read_quotes(path).curves()["Alder"].hazards == pytest.approx(0.02, abs=1e-6)
    assert read_counterparties(path).hazards[0] == pytest.approx(0.02, abs=1e-6)
    undated = pd.read_csv(path).drop(columns="date")
    with pytest.warns(WcriskWarning, match="no trade date.*as_of"):
        wcrisk.read_quotes(undated)
    spreads = wcrisk.read_quotes(undated, as_of="2024-03-20").spreads
    assert (1e4 * spreads).round(1).tolist() == [[118.4, 118.4]]


@pytest.mark.parametrize("day", ["2024-03-20", "2024-09-19", "2025-01-08"])
def test_standard_upfronts_against_quantlib(table, day):
    pytest.importorskip("QuantLib")
    tenors, upfronts = ["1Y", "3Y", "5Y"], [-0.004, 0.002, 0.03]
    theirs = wcrisk.pricing.HazardCurve.from_isda(day, tenors, upfronts=upfronts, coupon=0.01)
    quotes = pd.DataFrame({"name": "A", "tenor": tenors, "upfront": upfronts, "coupon": 0.01})
    ours = wcrisk.read_quotes(quotes, as_of=day).curves()["A"]
    # QuantLib starts each piece a day or more after the maturity, so the curves part in between.
    assert ours.cdf(ours.times) == pytest.approx(theirs.cdf(ours.times), rel=2e-3)


def test_an_investment_grade_upfront(table):
    assert 0 < wcrisk.read_quotes(table("other/upfront-imm-ig.csv")).spreads[0, 0] < 0.003


@given(st.dates(datetime.date(2010, 1, 1), datetime.date(2040, 1, 1)), st.integers(1, 40))
def test_imm_dates_against_quantlib(day, quarters):
    ql = pytest.importorskip("QuantLib")
    rule = (
        ql.DateGeneration.CDS2015 if day >= datetime.date(2015, 12, 20) else ql.DateGeneration.CDS
    )
    start = ql.Date(day.day, day.month, day.year)
    days = ql.cdsMaturity(start, ql.Period(3 * quarters, ql.Months), rule) - start
    assert standard_end(day, quarters / 4) == days / 365


@pytest.mark.parametrize(
    ("header", "form", "expected"),
    [("A (EUR k)", "#,##0,", 12.5), ("A (EUR)", "#,##0,", 12_500), ("A", '0.0,,"m"', 12_500)],
)
def test_a_format_scales_only_amounts_that_are_said_to_be_scaled(tmp_path, header, form, expected):
    import xlsxwriter

    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(2, 1, ["scenario", header])
        sheet.write_column(3, 1, [1, 2])
        sheet.write_column(3, 2, [12_500, 0], book.add_format({"num_format": form}))
    assert wcrisk.read_exposures(tmp_path / "book.xlsx").values.tolist() == [[expected], [0]]


def test_the_paths_of_one_netting_set_need_one_counterparty(file):
    paths = "Date,Path 1,Path 2,Mean\n2024-01-01,0,0,0\n2024-12-31,30,-10,10\n"
    names = frame("name,pd,lgd\nA,0.1,0.5\nB,0.2,0.5\n")
    with pytest.raises(InputError, match="Add a column headed 'counterparty'"):
        wcrisk.cva_bounds(wcrisk.read_exposures(file(paths)), names)
    named = wcrisk.read_exposures(frame(paths).assign(counterparty="B"))
    assert (named.netting_sets, named.values.ravel().tolist()) == (("B",), [30, -10])


def test_a_row_of_words_that_states_a_unit_is_data(file):
    from wcrisk.io.reading import Dialect, read_rows

    path = file("case,who,what\nmild,all,cut\nrates up 100bp,all,shock\nNote: all are in EUR\n")
    rows = read_rows(path, "cases", Dialect(), {"case": "", "who": "", "what": ""})
    assert rows.texts(0) == ["mild", "rates up 100bp"]


def test_a_last_row_of_means_among_exposures_is_a_warning(file):
    with pytest.warns(WcriskWarning, match="row 7, though it is the mean"):
        wcrisk.read_exposures(file("A,B\n1,9\n2,0\n4,3\n8,3\n5,0\n4,3\n"))


def test_true_and_false_are_a_market_factor(file):
    market = wcrisk.read_market(file("scenario,oil,crisis,leg\n1.0,70,True,x\n2.0,80,False,y\n"))
    assert (market.factors, market.values.tolist()) == (("oil", "crisis"), [[70, 1], [80, 0]])
    assert market.scenarios.tolist() == ["1", "2"]


def test_loadings_reach_the_default_model(table):
    from wcrisk.counterparty.credit_models import credit_model

    names = read_counterparties(
        table("credit/04-factor-columns.csv"), loadings="loading_1,loading_2"
    )
    given = wcrisk.pricing.Gaussian(names.loadings)
    assert credit_model(names).description == credit_model(names, model=given).description
    assert "2" in credit_model(names).description
