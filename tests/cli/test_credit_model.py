import json

import numpy as np
import pandas as pd
import pytest

import wcrisk
from wcrisk import pricing

pytestmark = pytest.mark.filterwarnings("ignore::wcrisk.WcriskWarning")
RHO = np.array([0.2, 0.3, 0.1])
FILES = {
    "e.csv": "scenario,A,B,C\n1,100,40,5\n2,20,90,50\n3,0,10,70\n",
    "c.csv": "name,pd,lgd,rho,sector\nA,0.02,0.6,0.2,Oil\nB,0.05,0.5,0.3,Gas\nC,0.01,1,0.1,Oil\n",
    "m.csv": ",Gas,Oil,Coal\nOil,0.4,1,0\nGas,1,0.4,0\nCoal,0,0,1\n",
    "d.csv": "scenario;C;A;B;weight\n1;0;0;0;0,93\n2;0;1;1;0,02\n3;1;0;0;0,01\n4;0;0;1;0,04\n",
}


@pytest.fixture
def stress(cli, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        file(text, name)
    return lambda flags: cli(
        "stress", "e.csv", "c.csv", "--level", "0.99", "--json", *flags.split()
    )


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--copula student-t --dof 4 --systematic-only", lambda c: pricing.StudentT(RHO**0.5, 4)),
        ("--copula survival-clayton --tau 0.2", lambda c: pricing.Clayton(0.5).survival()),
        (
            "--sectors Sector --sector-correlation m.csv --systematic-only",
            lambda c: pricing.Gaussian(wcrisk.sector_loadings(c, "sector", 0.4)),
        ),
    ],
)
def test_flags_choose_the_model(stress, flags, model):
    run = stress(f"{flags} --max-correlation 0.4")
    credit = wcrisk.read_counterparties("c.csv")
    inputs = wcrisk.read_exposures("e.csv"), credit
    expected = wcrisk.stress_test(*inputs, 0.99, 1, model(credit), 0.4, total=False).systematic.cvar
    assert json.loads(run.out)["systematic"]["cvar"] == pytest.approx(vars(expected), rel=1e-6)


def test_specific_names_may_be_repeated(stress):
    content = json.loads(stress("--specific A --specific C").out)
    cvar = content["total"]["cvar"]
    assert content["settings"]["specific"] == ["A", "C"]
    assert cvar["worst"] < cvar["specific"] <= cvar["any_dependence"]


def test_own_scenarios_are_read_by_name_with_their_weights(stress):
    content = json.loads(stress("--default-scenarios d.csv --report").out)
    # The tail is A and B defaulting together in the first scenario.
    assert content["total"]["cvar"]["worst"] == pytest.approx(100 * 0.6 + 40 * 0.5)
    assert content["total"]["cvar"]["capped"] is None
    assert content["settings"]["sources"]["default_scenarios"]["name"] == "d.csv"


def test_a_long_file_of_scenarios_is_the_frame(file, small_blocks):
    frame = pd.DataFrame(np.random.default_rng(0).random((900, 3)).round(2), columns=list("ABC"))
    frame = frame.where(frame > 0.8, 0.0)
    read = wcrisk.read_default_scenarios(file(frame.to_csv() + "Total,1,2,3\n"))
    assert (read.names, read.shares.toarray().tolist()) == (tuple("ABC"), frame.to_numpy().tolist())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--dof 4", "--dof has no meaning"),
        ("--copula vine", "--copula must be"),
        ("--sectors sector", "go together"),
        ("--sectors region --sector-correlation 0.5", "no segment column 'region'"),
        ("--sectors sector --sector-correlation 1.5", "from -1 to 1"),
        ("--sectors sector --sector-correlation 0.5 --copula frank", "gaussian or student-t"),
        ("--default-scenarios d.csv --copula gumbel", "--copula cannot be used"),
        ("--default-scenarios d.csv --max-correlation 0.25", "--max-correlation cannot be used"),
        ("--default-scenarios d.csv --specific A", "specific cannot be used"),
        ("--default-scenarios e.csv", "'A': default scenario 1 has 100"),
        ("--specific D", "none called 'D'"),
        ("--specific A --systematic-only", "specific cannot be used"),
        ("--max-correlation 25", "from 0 to 1"),
    ],
)
def test_what_has_no_meaning_is_refused(stress, flags, message):
    run = stress(flags)
    assert (run.status, run.out) == (2, "")
    assert message in " ".join(run.err.split())
