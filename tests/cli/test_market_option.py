import json

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    oil = np.random.default_rng(0).normal(80, 10, 100)
    scenarios = pd.Index(range(1, 101), name="scenario")
    pd.DataFrame({"A": 200 - oil, "B": 5 + oil / 100}, scenarios).to_csv("e.csv")
    pd.DataFrame({"name": ["A", "B"], "pd": 0.01, "lgd": 0.5}).to_csv("c.csv", index=False)
    pd.DataFrame({"noise": np.arange(100) % 7, "oil": oil}, scenarios)[::-1].to_csv("m.csv")
    return "stress", "e.csv", "c.csv", "--systematic-only", "--json", "--level", 0.9


def test_a_market_file_and_an_overlap_reach_the_result(cli, command):
    result = json.loads(cli(*command, "--market", "m.csv", "--overlap", 2).out)
    assert result["market"]["columns"]["factor"] == ["oil", "noise"]
    assert result["settings"]["sources"]["market"]["name"] == "m.csv"
    assert result["settings"]["overlap"] == 2
    assert result["interval"]["systematic"]["cvar"]["worst"] is None


def test_a_market_of_other_scenarios_is_refused(cli, command):
    pd.read_csv("m.csv")[1:].to_csv("m.csv", index=False)
    run = cli(*command, "--market", "m.csv")
    assert run.status == 2
    assert "only in the exposures: '100'" in run.err


def test_an_ore_folder_brings_its_own_market(cli, reference_data):
    run = cli("stress", reference_data / "ore" / "closeout3", "--systematic-only", "--json")
    result = json.loads(run.out)
    assert result["settings"]["market"] == "risk factors"
    assert any("EURIBOR" in factor for factor in result["market"]["columns"]["factor"])
