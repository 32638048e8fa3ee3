"""Counterparty tables, quotes, maps and discount curves that could be misread."""

import datetime

import numpy as np
import pytest

import wcrisk
from wcrisk import Exposures, InputError, WcriskWarning, pricing, read_counterparties, read_quotes
from wcrisk.book.basel import basel_table
from wcrisk.book.matching import match

ROWS = "Alder,0.02,0.6\nBirch,0.05,0.45\n"
NAMES = "name,pd,lgd\n" + ROWS
SPREADS = "1,50,90{}\n3,70,120{}\n5,90,150{}\n"


def names_with(header, alder, birch):
    return f"name,pd,lgd,{header}\nAlder,0.02,0.6,{alder}\nBirch,0.05,0.45,{birch}\n"


def quotes_with(header, *cells):
    return f"tenor,Alder,Birch,{header}\n" + SPREADS.format(*(f",{cell}" for cell in cells))


def capital(counterparties):
    book = match(Exposures([[100, 100]], ["Alder", "Birch"]), counterparties)
    return basel_table(book, None, False)["capital"].to_numpy()


def fair_spread(quotes, rank):
    basket = pricing.Basket(quotes.curves(), pricing.Gaussian(0.3**0.5), quotes.recoveries())
    return 1e4 * pricing.price(pricing.NthToDefault(rank, 5), basket, quotes.discount()).fair_spread


@pytest.mark.parametrize(
    ("content", "divisor"),
    [
        ("footnote-unit.csv", 100),
        ("Default probabilities are in %\n" + NAMES, 100),
        (NAMES + "PDs in basis points\n", 10_000),
        (NAMES + "* PD in per cent, LGD in decimals\n", 100),
        (NAMES + "# pd: percent\n", 100),
        (NAMES + "\nAll figures in percent\n", 100),
        (names_with("PD unit", "bp", "bps"), 10_000),
        ("name,PD (‰),lgd\n" + ROWS, 1000),
        ("name,pd,lgd\nunit,%,-\n" + ROWS, 100),
        (NAMES + "Note: PDs in decimals, not percent. Confidence 99.9%\n", 1),
        ("name,pd*,lgd\n" + ROWS + "* in percent\n", 100),
        ("name,pd,lgd*\nAlder,0.02,60\nBirch,0.05,45\n* in percent\n", 1),
        ("name,pd,lgd\nAlder,0.02,60\nBirch,0.05,45\n,,in percent\n", 1),
        (names_with("share", 40, 60) + "Note: share in percent\n", 1),
    ],
)
def test_a_unit_is_found_wherever_it_is_stated(table, content, divisor):
    names = read_counterparties(table(content))
    np.testing.assert_allclose(names.default_probability() * divisor, [0.02, 0.05])
    assert names.lgd.tolist() == [0.6, 0.45]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,PD (bp),lgd\n" + ROWS + "Note: PD in percent\n", "as bp in .* as percent in"),
        (NAMES + "Note: risk in percent\n", "footnote mentions percent"),
        (NAMES + "Note: PDs are five-year cumulative\n", "horizon other than one year"),
        ("name,PD (monthly),lgd\n" + ROWS, "said to be in months"),
        ("name,PD (x100),lgd\n" + ROWS, "states a multiple"),
        (names_with("unit", "%", "bp"), "'unit' may hold units"),
        (names_with("Collateral (EUR)", 80, 0), "may hold collateral"),
        (names_with("Basel correlation", 0.2, 0.1), "may hold a correlation"),
        (names_with("loading", 0.5, -0.4), "'-0.4' is negative"),
        (names_with("maturity", 18, 36), "could be years, months or days"),
        (names_with("maturity", 18, 25), "could be years, months or days"),
        (NAMES + "Note: PD x 100\n", "states a multiple"),
        (names_with("comment", "PD in percent", ""), "'comment' may hold units"),
        (names_with("Large FI flag", "x", ""), "large financial institutions"),
        (names_with("defaulted", "N", "Y"), "in default"),
        (names_with("M", 1.5, 3), "'M' may hold a maturity"),
        (names_with("large_financial", "maybe", ""), "row 2.*'maybe' is neither yes nor no"),
        ("name,spread,lgd,rate\nA,500,0.6,0.04\n", "'rate' may hold an interest rate"),
        ("name,spread,upfront,lgd\nA,500,0.3,0.6\n", "no maturity column"),
        ("name,date,pd,lgd\nA,2030-01-01,0.01,1\nA,2035-01-01,0.06,1\n", "'A' is repeated"),
        ("name,1Y,5Y,lgd\nA,8,30,1\n", "For CDS spreads.*For cumulative PDs"),
    ],
)
def test_counterparties_that_would_give_a_wrong_figure_are_refused(table, content, message):
    with pytest.raises(InputError, match=message):
        read_counterparties(table(content))


@pytest.mark.parametrize(
    "content",
    [
        "rsq.csv",
        names_with("R² (%)", 55, 40),
        names_with("R-squared", 0.55, 0.4),
        names_with("Factor loading", 0.55**0.5, 0.4**0.5),
    ],
)
def test_a_correlation_by_another_name(table, content):
    np.testing.assert_allclose(read_counterparties(table(content)).rho, [0.55, 0.4])


def test_a_segment_has_one_spelling(table):
    names = read_counterparties(table(names_with("sector", "Banks", "BANKS")))
    assert names.segments["sector"] == ("Banks", "Banks")


def test_other_columns_are_segments_and_figures_among_them_are_named(table):
    header = "group,sector,Business unit,currency,CSA,EAD,PD stressed"
    content = names_with(header, "7,Energy,12,EUR,1,500,0.1", "7,Banks,14,JPY,0,900,0.2")
    with pytest.warns(WcriskWarning, match="has no role.*rho or loading") as warned:
        names = read_counterparties(table(content))
    assert [str(w.message).split("'")[1] for w in warned] == ["EAD", "PD stressed"]
    assert list(names.segments) == header.split(",")
    assert "'EAD', 'PD stressed' to report by" in names.notes[-1]


@pytest.mark.parametrize(
    "content",
    [
        "maturity-months.csv",
        "name,pd,lgd,MaturityMonths\nAlder,0.01,0.45,18\nBirch,0.01,0.45,1.5Y\n",
        "name,pd,lgd,Maturity\nAlder,0.01,0.45,6\nBirch,0.01,0.45,6\n\nMaturity in quarters\n",
    ],
)
def test_a_maturity_in_months(table, content):
    np.testing.assert_allclose(capital(read_counterparties(table(content))), 8.918, atol=5e-4)


@pytest.mark.parametrize(
    "content", ["large-financial.csv", names_with("Large Financial Institution", "Y", "N")]
)
def test_a_large_financial_has_more_capital(table, content):
    marked, plain = (capital(read_counterparties(table(text))) for text in (content, NAMES))
    yes = capital(read_counterparties(table(names_with("large_financial", "yes", "no"))))
    assert marked[0] == yes[0] > 1.1 * plain[0]
    assert marked[1] == plain[1]


def test_a_flag_that_is_built_by_hand_is_checked_too():
    def flagged(label):
        segments = {"Large financial": [label, ""]}
        return capital(wcrisk.Counterparties(["Alder", "Birch"], 0.02, 1, segments=segments))

    assert flagged("X")[0] > flagged("X")[1] == flagged("no")[0]
    with pytest.raises(InputError, match="'maybe' is neither yes nor no"):
        flagged("maybe")


@pytest.mark.parametrize(
    "ratings",
    [
        "Rating,1y,5y\nBBB,0.18,1.93\nBB,0.72,7.84\nCCC/C,27,47\n\nIn percent\n",
        "grade,PD (bp)\nbb,72\nbbb,18\n",
        "Year,BBB,BB\n1,0.0018,0.0072\n5,0.0193,0.0784\n",
        "rating,tenor,pd\nBBB,1Y,0.18%\nBB,1Y,0.72%\nBB,5Y,7.84%\n",
        {"BBB": 0.0018, "BB": 0.0072},
    ],
)
def test_pds_by_rating(table, ratings):
    ratings = table(ratings, "scale.csv") if isinstance(ratings, str) else ratings
    for content in ("ratings.csv", "Grade,Client,lgd\nBBB-,Alder,0.6\nbb+,Birch,0.45\n"):
        names = read_counterparties(table(content), ratings=ratings)
        assert names.names == ("Alder", "Birch")
        np.testing.assert_allclose(names.default_probability(), [0.0018, 0.0072])
    assert names.segments["Grade"] == ("BBB-", "bb+")
    assert "no notch" in " ".join(names.notes)
    with pytest.raises(InputError, match="'pd' may hold default risk"):
        read_counterparties(table("name,rating,pd,lgd\nA,BB,0.3,1\nB,BB,,1\n"), ratings=ratings)
    with pytest.raises(InputError, match="has no PD for 'Baa2'"):
        read_counterparties(table("name,rating,lgd\nA,Baa2,1\n"), ratings=ratings)


def test_an_agencys_default_rates(table, reference_data):
    rates = reference_data / "market/cumulative_pd_percent.csv"
    names = read_counterparties(table("ratings.csv"), ratings=rates)
    np.testing.assert_allclose(names.default_probability(5.0), [0.0193, 0.0784])


@pytest.mark.parametrize(
    "content",
    [
        "quotes-upfront.csv",
        "Ticker,Coupon,Upfront 1Y (%),Upfront 5Y (%)\nAlder,0.05,5,30\n",
        "name,maturity,points upfront,running (bp),spread\nAlder,1,5,500,1045\nAlder,5,30,500,\n",
    ],
)
def test_upfronts(table, content):
    quotes = read_quotes(table(content))
    assert 1e4 * quotes.spreads[0, 1] == pytest.approx(1537, abs=0.5)
    assert quotes.curves()["Alder"].cdf(5) == pytest.approx(0.741, abs=5e-4)
    names = read_counterparties(table(content), lgd=0.6)
    assert names.default_probability(5.0)[0] == pytest.approx(0.741, abs=5e-4)
    curve = quotes.select(["Alder"]).curves(0.25, 0.04)["Alder"]
    paid = [pricing.price_cds(curve, years, 0.05, 0.25, 0.04).value for years in (1, 5)]
    np.testing.assert_allclose(paid, [0.05, 0.3], rtol=1e-9)


@pytest.mark.parametrize("header", ["Maturity (M)", "tenor_months", "Months"])
def test_tenors_in_months(table, header):
    text = table("quotes-months.csv").read_text().replace("maturity", header)
    assert fair_spread(read_quotes(table(text)), 1) == pytest.approx(324.33, abs=0.005)


@pytest.mark.parametrize(
    "content",
    [
        *(quotes_with(f"{h} (%)", 4.5, 4.2, 4.0) for h in ("risk_free_rate", "Yield", "USD OIS")),
        quotes_with("SOFR", 0.045, 0.042, 0.04),
        "quotes-discount-factors.csv",
        quotes_with("DF", 0.955997, 0.881615, 0.818731),
    ],
)
def test_rates_and_discount_factors_are_used(table, content):
    quotes = read_quotes(table(content))
    assert quotes.names == ("Alder", "Birch")
    np.testing.assert_allclose(quotes.zero_rates, [0.045, 0.042, 0.04], atol=1e-6)
    assert fair_spread(quotes, 2) == pytest.approx(22.67, abs=0.005)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("quotes-months.csv", "could be years, months or days"),
        ("name,6,12,36\nA,50,60,70\n", "Write each header as a tenor"),
        ("quotes-rate-column.csv", "too large for a decimal rate"),
        (quotes_with("OAT", 4.5, 4.2, 4), "If they are interest rates"),
        (quotes_with("Birch upfront", 10, 20, 30), "'Birch upfront' may hold an upfront"),
        (quotes_with("PD", 10, 20, 30), "'PD' may hold default risk"),
        (quotes_with("OAT", "4%", "4%", "4%"), "in percent and bp"),
        ("name,5Y\nA,50\nRisk-free rate,4.5\n", "is no name"),
        ("name,tenor,spread,quote type\nA,5Y,30,Upfront\n", "'quote type'"),
        ("tenor,A,B\n1,#REF!,5\n3,60,70\n5,70,80\n", "'#REF!' is not a finite number"),
        ("name,tenor,spread\nAlder,1,50\nALDER.,5,90\n", "may be 'Alder'"),
        (quotes_with("df", 0.045, 0.042, 0.04), "If it is a rate"),
        ("tenor,bid,ask\n1,50,60\n", "one side of a quote"),
        ("name,1Y,5Y,upfront\nA,500,500,0.3\n", "'upfront' may hold an upfront"),
        ("name,1Y,5Y,Assumed RR\nA,50,90,0.25\n", "may hold a recovery"),
        ("name,tenor,upfront,spread\nA,5Y,0.3,1537\n", "no standard coupon"),
        ("name,tenor,upfront,coupon\nA,5Y,30,500\n", "too large for a decimal upfront"),
        ("name,tenor,upfront,coupon\nA,5Y,70%,500\n", "No hazard gives 'A' an upfront of 70"),
        ("name,5Y,notional,ccy\nA,50,10,EUR\nB,60,900,JPY\n", "differ in currency"),
        ("quotes-dates.csv", "today's is not known"),
    ],
)
def test_quotes_that_would_give_a_wrong_figure_are_refused(table, content, message):
    with pytest.raises(InputError, match=message):
        read_quotes(table(content))


@pytest.mark.parametrize(
    ("content", "as_of"),
    [
        ("quotes-dates.csv", "2026-12-20"),
        ("name,20 Dec 2027,20 Dec 2029,20 Dec 2031\nAlder,50,70,90\n", "2026-12-20"),
        (
            "date,maturity,Alder\n"
            + "".join(f"20/12/26,20/12/{y},{s}\n" for y, s in ((27, 50), (29, 70), (31, 90))),
            None,
        ),
    ],
)
def test_maturities_as_dates(table, content, as_of):
    quotes = read_quotes(table(content), as_of=as_of)
    np.testing.assert_allclose(quotes.maturities * 365, [365, 1096, 1826])
    np.testing.assert_allclose(quotes.spreads[0], [0.005, 0.007, 0.009])


@pytest.mark.parametrize(
    "content",
    [
        "date,name,5Y\n2024-01-31,A,50\n2024-02-29,A,60\n2024-02-29,B,80\n2024-01-31,B,70\n",
        "Date,Tenor,A,B\n29/02/2024,5Y,60,80\n31/01/2024,5Y,50,70\n",
    ],
)
def test_a_history_of_quotes(table, content):
    latest, earlier = (read_quotes(table(content), as_of=day) for day in (None, "2024-02-15"))
    np.testing.assert_allclose(
        [latest.spreads, earlier.spreads], [[[0.006], [0.008]], [[0.005], [0.007]]]
    )
    assert "took the quotes of 2024-02-29" in " ".join(latest.notes)


@pytest.mark.parametrize(
    "content",
    [
        "Ticker,1Y,3Y,5Y,Recovery\nAlder,50,70,90,40%\nBirch,90,120,150,40%\n",
        quotes_with("recovery", 0.4, 0.4, 0.4),
        "name,maturity,spread,lgd\n"
        + "".join(
            f"{name},{years},{spread},0.6\n"
            for name, spreads in (("Alder", (50, 70, 90)), ("Birch", (90, 120, 150)))
            for years, spread in zip((1, 3, 5), spreads, strict=True)
        ),
    ],
)
def test_quotes_as_the_counterparty_table(table, content):
    names = read_counterparties(table(content))
    curve = pricing.HazardCurve.from_spreads([1, 3, 5], [0.009, 0.012, 0.015], 0.4)
    assert (names.names, names.maturity, names.lgd.tolist()) == (
        ("Alder", "Birch"),
        None,
        [0.6] * 2,
    )
    np.testing.assert_allclose(names.hazards[1], curve.hazards)


def test_tickers_that_are_also_terms_stay_names(table):
    quotes = read_quotes(table("tenor,M,R,IR,BP\n5,0.01,0.02,0.03,0.04\n"))
    assert (quotes.names, quotes.zero_rates) == (("M", "R", "IR", "BP"), None)
    assert quotes.spreads[-1, 0] == 0.04


def test_loadings_and_notionals_of_quotes(table):
    content = "name,5Y,{},Notional\nA,50,{},10\nB,60,{},20\n"
    for cells in (("loading", 0.3, 0.5), ("rho (%)", 9, 25)):
        quotes = read_quotes(table(content.format(*cells))).select(["B", "A"])
        np.testing.assert_allclose([quotes.loading, quotes.notional], [[0.5, 0.3], [20, 10]])


def test_a_maps_other_columns_are_accounted_for(table):
    names, sets = table(NAMES), "netting_set,counterparty,{}\nS1,Alder,500\n"
    noted = read_counterparties(names, netting_sets=table(sets.format("trades"), "map.csv"))
    assert noted.notes == ("map.csv: did not use the column 'trades'.",)
    with pytest.raises(InputError, match="'Threshold' may hold collateral"):
        read_counterparties(names, netting_sets=table(sets.format("Threshold"), "map.csv"))


def test_discount_curves_in_other_units(table):
    cube = Exposures(np.ones((1, 1, 2)), ["A"], times=[0.5, 1], as_of=datetime.date(2024, 1, 1))
    half, whole = expected = np.exp([-0.02, -0.04])
    for content in (
        f"tenor (months),DF (%)\n6,{100 * half}\n12,{100 * whole}\n",
        "tenor,zero rate\n6M,4%\n1Y,4%\n",
        f"date,tenor,discount factor\n2024-01-01,6M,{half}\n2024-01-01,1Y,{whole}\n",
    ):
        np.testing.assert_allclose(wcrisk.read_discount_factors(table(content), cube), expected)
    for content, message in (
        ("tenor,df\n6,0.98\n12,0.96\n", "could be years, months or days"),
        ("tenor,EUR\n6M,0.04\n1Y,0.04\n", "If it is a rate"),
    ):
        with pytest.raises(InputError, match=message):
            wcrisk.read_discount_factors(table(content), cube)
