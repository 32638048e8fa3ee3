"""Tables that were once misread or refused give their right figure, at once or by the remedy."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

INPUTS = Path(__file__).parents[1] / "io" / "inputs"
STRESS = "stress --level 0.99 exposures.csv"
SECTORS = f"{STRESS} sectors.csv --sectors sector --sector-correlation"
OWN = "stress --level 0.8 exposures.csv flat.csv --default-scenarios"
SIDE = "exp.csv cp.csv"
DEFAULTS = f"{SIDE} --default-scenarios"
MATRIX = f"{SIDE} --sectors sector --sector-correlation"


@pytest.fixture
def run(cli, monkeypatch):
    def in_folder(folder, line, *flags):
        monkeypatch.chdir(INPUTS / folder)
        return cli(*shlex.split(line), *flags)

    return in_folder


def remedies(refused):
    """Return the flags that a refusal spells out in full."""
    assert refused.status == 2
    return [
        shlex.split(text)
        for text in re.findall(r"\((--\S+ [^)]+)\)", " ".join(refused.err.split()))
    ]


def assert_figure(done, right):
    """`right` is rounded. On sampled credit states, it lies within the figure's own bracket."""
    low = high = figure(done)
    if "stress" in json.loads(done.out).get("kind", ""):
        low, high = (
            json.loads(done.out)[end]["total"]["cvar"]["independent"] for end in ("lower", "upper")
        )
    assert low * (1 - 1e-5) <= right <= high * (1 + 1e-5)
    assert figure(done) == pytest.approx(right, rel=2e-3)


def figure(done, rung="independent"):
    assert done.status == 0, done.err
    content = json.loads(done.out)
    if "total" not in content:
        return 1e4 * content["copulas"]["gaussian"]["fair_spread"][0]
    return content["total"].get("cvar", content["total"])[rung]


@pytest.mark.parametrize(
    ("line", "right"),
    [
        (f"{SECTORS} 05-pairs.csv", 79.466),
        (f"{SECTORS} 06b-triangle.csv", 79.466),
        ("cva 07-time-by-scenario.csv 07-name.csv", 0.64521),
        ("cva cube.csv 09-rated.csv --ratings 09-transitions.csv", 0.955),
        ("cva cube.csv 09-rated.csv --ratings 09-transitions.csv --read ratings:pd=Default", 0.955),
        ("cva cube.csv 10-rated.csv --ratings 10-ranges.csv", 12.0375),
        (f"{STRESS} 11-some-rho.csv", 85.329),
        (f"{OWN} 12-losses.csv", 107.5),
        (f"{OWN} 13-true-false.csv", 107.5),
        ("basket 16-index-weights.csv --tranche 0-10", 804.72),
    ],
)
def test_read_at_once(run, line, right):
    assert_figure(run("credit", line, "--json"), right)


@pytest.mark.parametrize(
    ("line", "remedy", "right"),
    [
        ("cva 01-cube.csv 01-row-index.csv", "name=Loan", 7.075),
        (f"{STRESS} 02-sensitivity.csv", "loading=Factor_Sensitivity", 104.106),
        (f"{STRESS} 03-beta.csv", "loading=beta", 82.377),
        (f"{STRESS} 04-factor-columns.csv", "loading_1,loading_2", 81.653),
        ("cva cube.csv 08-dates.csv --quote-date 2024-06-20 --lgd 0.6", "maturity=Date", 3.35565),
    ],
)
def test_read_by_the_first_remedy(run, line, remedy, right):
    flags = remedies(run("credit", line))[0]
    assert flags[1] == remedy
    assert_figure(run("credit", line, "--json", *flags), right)


@pytest.mark.parametrize("today", [[], ["--as-of", "2024-06-20"]])
def test_a_basket_on_maturities_that_are_dates(run, file, today):
    refused = run("credit", "basket 08-dates.csv", *today)
    assert today or "--as-of" in refused.err
    dated = run("credit", "basket 08-dates.csv --json --as-of 2024-06-20", *remedies(refused)[0])
    tenors = file("tenor,Alder,Birch,Cedar\n" + "".join(f"{n}Y,120,90,200\n" for n in (1, 2, 3)))
    ours, theirs = (
        json.loads(done.out) for done in (dated, run("credit", "basket --json", tenors))
    )
    assert ours["copulas"] == theirs["copulas"]


def test_a_matrix_with_no_labels(run, file):
    line = f"{STRESS} 06-sectors.csv --sectors driver --sector-correlation"
    assert "labels are missing. Add a first row" in run("credit", line, "06-no-labels.csv").err
    mended = file("1\t2\t3\n" + (INPUTS / "credit/06-no-labels.csv").read_text())
    assert_figure(run("credit", line, mended, "--json"), 79.466)


def test_curves_that_no_column_names(run, file):
    refused = run("credit", "basket 14-proxy-curves.csv")
    assert "no column names the rows: add one headed 'name'" in refused.err
    assert "--as-of" not in refused.err
    lines = (INPUTS / "credit/14-proxy-curves.csv").read_text().splitlines()
    named = file(
        "".join(f"{text},{name}\n" for text, name in zip(lines, ["name", *"ABCD"], strict=True))
    )
    assert "4 names x 2 tenors" in run("credit", "check", named).out


def test_a_table_beside_the_quotes(run):
    (flags,) = remedies(run("credit", "check 15-side-table.csv"))
    assert flags == ["--ignore", "8M"]
    assert "3 names x 2 tenors" in run("credit", "check 15-side-table.csv", *flags).out


def worst(run, line, *flags):
    """Return the worst total CVaR, once `check` has accepted the same files."""
    checked = run("side", f"check {line}", *flags)
    assert checked.status == 0, checked.err
    return figure(run("side", f"stress --level 0.9 --json {line}", *flags), "worst")


@pytest.mark.parametrize("name", ["d_flags", "d_unlabelled_mean", "d_upper", "d_trailing"])
def test_default_flags(run, name):
    assert round(worst(run, f"{DEFAULTS} {name}.csv")) == 39_722


def test_weights_under_another_header(run):
    refusals = [run("side", f"{command} {DEFAULTS} d_wt.csv") for command in ("stress", "check")]
    assert remedies(refusals[0]) == remedies(refusals[1])
    assert round(worst(run, f"{DEFAULTS} d_wt.csv", *remedies(refusals[0])[0])) == 42_494
    assert round(worst(run, f"{DEFAULTS} d_shares.csv")) == 42_494


@pytest.fixture
def model(run, monkeypatch):
    """Return the loadings that `stress` would solve with, once `check` has accepted the files."""
    from wcrisk.cli import credit_model

    def loadings(line):
        seen = []

        def stop(family, given, *_):
            seen.append(given.to_numpy() @ given.to_numpy().T)
            raise SystemExit(0)

        assert run("side", f"check {line}").status == 0
        with monkeypatch.context() as patch:
            patch.setattr(credit_model, "copula_of", stop)
            assert run("side", f"stress {line}").status == 0
        return seen[0]

    return loadings


@pytest.mark.parametrize(
    "line",
    [
        *(f"{MATRIX} s_{name}.csv" for name in ("case", "footnote", "100title", "float32")),
        f"{MATRIX} s_spaces.txt",
        f"{MATRIX} s_remarks.csv --ignore Remarks",
        f"{MATRIX} s_pl.csv --encoding cp1250".replace("cp.csv", "cp_pl.csv"),
        f"{MATRIX} book.xlsx --read sector-correlation:sheet=Sectors",
        f"{MATRIX} book.xlsx",
    ],
)
def test_sector_matrices(model, line):
    assert model(line) == pytest.approx(model(f"{MATRIX} s_roworder.csv"), abs=1e-12)


def test_a_sector_correlation_in_percent(model):
    assert model(f"{MATRIX} 50%") == pytest.approx(model(f"{MATRIX} 0.5"))


def test_every_table_from_one_workbook(run):
    line = "book.xlsx book.xlsx --default-scenarios book.xlsx --market book.xlsx"
    flags = []
    for sheet in ("Exposures", "Defaults", "Market"):
        flag, value = remedies(run("side", f"stress {line}", *flags))[0]
        flags += [flag, re.sub(r"\w+$", sheet, value)]
    assert round(worst(run, line, *flags)) == 39_722


@pytest.mark.parametrize("command", ["stress --level 0.9", "check"])
def test_shuffled_row_numbers_are_not_matched_by_position(run, file, command):
    refused = run("side", f"{command} {SIDE} --market m_id_zero_shuffled.csv")
    assert "Give both the same scenarios" in refused.err
    market = pd.read_csv(INPUTS / "side/m_id_zero_shuffled.csv").eval("id = id + 1")
    shuffled, ordered = (
        run("side", f"{command} {SIDE} --market", file(rows.to_csv(index=False)))
        for rows in (market, market.sort_values("id"))
    )
    assert (shuffled.status, shuffled.out) == (0, ordered.out)


def test_the_decimal_mark_reaches_every_table(run, file):
    shares = file("Alder;Birch;Cedar;Dogwood\n" + "1,000;0;0;0\n0;0;0;0\n", "d.csv")
    market = file("scenario;oil\n" + "".join(f"{n + 1};1,{100 + n}\n" for n in range(20)), "m.csv")
    for flag, path in (("--default-scenarios", shares), ("--market", market)):
        flags = remedies(run("side", f"check {SIDE}", flag, path))[1]
        assert flags == ["--decimal", ","]
        assert run("side", f"check {SIDE}", flag, path, *flags).status == 0


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--column pd=nosuch", "no column is named 'nosuch'"),
        ("--read counterparties:pd=nosuch", "no column is named 'nosuch'"),
        ("--read counterparties:nosuch=pd", "role of the counterparties"),
        ("--read nosuch:sheet=A", "the kinds of table are"),
        ("--read sheet=A", "KIND:OPTION=VALUE"),
        ("--read exposures:unit=percent", "no option unit"),
        ("--read market:sheet=A --read market:sheet=B", "one value for each"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(run, flags, said):
    refused = run("side", f"check {SIDE} {flags}")
    assert refused.status == 2
    assert said in " ".join(refused.err.split())


def test_an_option_for_a_table_that_is_not_read(run):
    assert "had no effect" in run("side", f"check {SIDE} --read market:sheet=A").err
    assert "had no effect" not in run("side", f"check {SIDE} --read exposures:decimal=.").err


@pytest.mark.parametrize("name", ["upfront-imm", "upfront-and-par"])
def test_standard_upfronts(run, name):
    shown = " ".join(run("other", f"check {name}.csv").out.split())
    low, high = map(float, re.search(r"spreads from (\S+) to (\S+) bp", shown).groups())
    assert (round(low, 1), round(high, 1)) == (118.4, 118.4)


def test_amounts_that_are_shown_in_millions(run):
    done = run("other", "stress shown-in-millions.xlsx two-names.csv --json")
    assert json.loads(done.out)["unit"] == "EUR m"
    assert '"epe": 27.5,' in done.out
