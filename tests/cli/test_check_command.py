from pathlib import Path

import pytest

INPUTS = Path(__file__).parents[1] / "io" / "inputs"


def lines(run):
    return [" ".join(line.split()) for line in run.out.splitlines()]


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("A,B\n1,2\n", "exposures; 1 scenarios x 2 netting sets"),
        ("counterparty,1,2\nA,5,6\n", "exposures; 2 scenarios x 1 netting sets"),
        ("name,spread,lgd\nA,60,0.6\n", "counterparties; 1 names"),
        ("Ticker,1Y,5Y,Recovery\nA,60,90,0.4\n", "quotes; 1 names x 2 tenors"),
        ("Rating,1y,5y\nA,0.001,0.01\n", "ratings; 1 ratings x 2 tenors"),
        ("trade,netting set\nT,S\n", "trades; 1 trades"),
        ("netting set,counterparty\nS,A\n", "netting-sets; 1 sets"),
        ("tenor,EUR\n1Y,0.97\n2Y,0.94\n", "discounts; 2 dates"),
    ],
)
def test_each_kind_of_file_is_known(cli, file, content, first):
    run = cli("check", file(content))
    assert run.status == 0
    assert first in " ".join(run.out.split())


@pytest.mark.parametrize(
    ("kind", "counts"),
    [("market", "3 scenarios x 2 factors"), ("default-scenarios", "3 x 2 default flags")],
)
def test_tables_that_look_like_exposures_are_read_as_told(cli, file, kind, counts):
    run = cli("check", file("scenario,rate,fx\n1,0,1\n2,1,0\n3,0,0\n"), "--as", kind)
    assert run.status == 0
    assert f"{kind}; {counts}" in " ".join(lines(run))


def test_roles_units_and_notes(cli, file):
    path = file("Sim,Time (months),name,MtM (EUR m),desk\n1,6,A,5,x\n1,12,A,6,x\n")
    shown = lines(cli("check", path))
    assert {"Sim scenario", "Time (months) date months", "MtM (EUR m) value EUR m"} <= set(shown)
    assert "desk not used" in shown
    assert "did not use the column 'desk'" in " ".join(shown)


def test_many_columns_take_one_line(cli, file):
    path = file(",".join(f"N{n}" for n in range(50)) + "\n" + ",".join("1" * 50) + "\n")
    assert "N0 ... N49 (50) values of a name" in lines(cli("check", path))


def test_files_that_belong_together_are_read_together(cli):
    names = ("master-list.csv", "trade-level.csv", "trade-map.csv")
    run = cli("check", *(INPUTS / name for name in names))
    assert run.status == 0
    assert "The names match: 2 netting sets of 2 counterparties." in lines(run)
    assert "no exposure: 'Cedar'" in run.out


def test_a_refusal_does_not_hide_the_other_files(cli):
    run = cli("check", INPUTS / "currency-column.csv", INPUTS / "rsq.csv")
    assert run.status == 2
    assert "'EUR', 'JPY'" in run.err
    assert "RSQ rho decimals" in lines(run)


def test_the_unit_reaches_the_result(cli, file):
    path = file("Exposures in EUR m\n" + (INPUTS / "exposures.csv").read_text())
    run = cli("stress", path, INPUTS / "counterparties.csv", "--json")
    assert '"unit": "EUR m"' in run.out


def test_an_ore_folder_is_both_inputs(cli, reference_data):
    shown = lines(cli("check", reference_data / "ore/closeout3"))
    assert "The names match: 3 netting sets of 3 counterparties." in shown


@pytest.mark.parametrize(
    ("names", "flags", "content"),
    [
        ("name,pd,lgd\nA,0.1,0.5\n", None, None),
        ("client,x,y\nA,0.1,0.5\nB,0.1,0.5\n", None, None),
        (None, "--default-scenarios", "A,C\n1,0\n0,0\n"),
        (None, "--market", "scenario,oil\n1,70\n3,80\n"),
        (None, "--values-at-default", "scenario,C\n1,5\n2,6\n"),
        (None, "--discount-factors", "tenor,EUR\n1Y,0.97\n"),
        (None, "--sectors sector --sector-correlation", ",X,Z\nX,1,0.5\nZ,0.5,1\n"),
        (None, "--sectors sector --sector-correlation", ",X,Y\nX,0.9,0.5\nY,0.5,1\n"),
    ],
)
def test_what_stress_cannot_read_is_refused_in_its_words(cli, file, names, flags, content):
    files = [
        file("scenario,A,B\n1,10,20\n2,30,5\n", "exposures.csv"),
        file(names or "name,pd,lgd,sector\nA,0.1,0.5,X\nB,0.1,0.5,Y\n", "names.csv"),
        *([*flags.split(), file(content)] if flags else []),
    ]
    checked, stressed = cli("check", *files), cli("stress", *files)
    assert checked.status == stressed.status == 2
    assert checked.err.partition("Error")[2] == stressed.err.partition("Error")[2]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("d_upper", "default-scenarios"),
        ("s_roworder", "sector-correlation"),
        ("m_id_zero_shuffled", "market"),
    ],
)
def test_a_third_file_is_a_side_table(cli, name, kind):
    run = cli("check", *(INPUTS / f"side/{stem}.csv" for stem in ("exp", "cp", name)))
    assert f" {kind}" in " ".join(lines(run)).partition(f"{name}.csv:")[2][:40]


def test_a_cube_that_ends_before_the_horizon_is_a_warning(cli, file):
    cube = file("scenario,counterparty,time,value\n1,A,0.5,10\n2,A,0.5,20\n", "short.csv")
    refusal = cli("stress", cube, file("name,pd,lgd\nA,0.01,0.6\n")).err.partition("Error: ")[2]
    run = cli("check", cube)
    assert "the cube ends after" in refusal
    assert run.status == 0
    assert f"Warning: stress would refuse this cube. {refusal.strip()}" in " ".join(run.out.split())
    assert "Warning" not in cli("check", cube, "--horizon", 0.5).out
