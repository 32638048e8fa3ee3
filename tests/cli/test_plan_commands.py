import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.report import browser

FILES = ("exposures.csv", "names.csv", "--level", 0.95)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_book(["A", "B", "C"])


def write_book(names):
    values = np.random.default_rng(0).uniform(0, 1e6, (6, 3)).round()
    pd.DataFrame(values, columns=names).to_csv(FILES[0], index=False)
    credit = {"name": names, "pd": [0.02, 0.05, 0.03], "lgd": 0.6, "sector": ["x", "x", "y"]}
    pd.DataFrame(credit).to_csv(FILES[1], index=False)


def test_what_if_on_the_written_plan_gives_its_figure_back_and_both_report_it(cli):
    write_book([browser.NAMES[0], "007", "=1+1"])
    Path("actions.csv").write_text("names,change,cost,most\nall,cds,2%,\nall,reduce,30000,50%\n")
    goal = "--actions", "actions.csv", "--budget", "20k", "--write", "plan.csv"
    run = cli("mitigate", *FILES, *goal, "--json", "--report", "plan.html", "--export", "p.xlsx")
    plan = json.loads(run.out)
    assert plan["cost"] == pytest.approx(sum(a["cost"] for a in plan["actions"]), abs=1e-6)
    assert plan["limit"] <= plan["after"] < plan["before"]
    assert {"007", "=1+1"} <= {action["name"] for action in plan["actions"]}
    assert plan["held_out"]["after"] < plan["held_out"]["before"]
    outputs = "--json", "--report", "what-if.html", "--export", "w.xlsx"
    again = json.loads(cli("what-if", *FILES, "--changes", "plan.csv", *outputs).out)
    assert again["base"]["total"]["cvar"]["worst"] == plan["before"]
    assert again["scenarios"]["plan"]["total"]["cvar"]["worst"] == plan["after"]
    for name, heading in (("plan", "Cost against risk"), ("what-if", "Scenario: plan")):
        with browser.opened(Path(f"{name}.html").absolute()) as page:
            assert heading in page.inner_text("main")


def test_a_target_out_of_reach_is_an_answer(cli):
    Path("actions.csv").write_text("names,change,cost,most\nA,collateral,0.01,1000\n")
    run = cli("mitigate", *FILES, "--actions", "actions.csv", "--cut", "50%")
    assert run.status == 0
    assert "that is the least" in " ".join(run.out.split())


def test_a_copula_follows_next_quarters_table_beside_the_changes(cli):
    Path("next").mkdir()
    Path("next/q2.csv").write_text("name,pd,lgd\nA,0.2,0.6\nB,0.05,0.6\nC,0.001,0.6\n")
    Path("next/changes.csv").write_text(
        "scenario,names,change,amount\nQ2,all,counterparties,q2.csv\n"
    )
    model = "--copula", "double-t", "--systematic-only", "--json"
    found = json.loads(cli("what-if", *FILES, "--changes", "next/changes.csv", *model).out)
    plain = json.loads(cli("stress", FILES[0], "next/q2.csv", *FILES[2:], *model).out)
    figure = found["scenarios"]["Q2"]["systematic"]["cvar"]["worst"]
    assert figure == pytest.approx(plain["systematic"]["cvar"]["worst"])


def test_the_screen_says_why_alpha_and_the_loss_part_ways(cli):
    Path("changes.csv").write_text("names,change,amount\nall,pd_multiplier,4\n")
    shown = " ".join(cli("what-if", *FILES, "--changes", "changes.csv").out.split())
    assert "Alpha falls although the loss rises. It is a ratio to the loss at EPE" in shown


def test_the_grid_and_what_if_share_their_shocks(cli):
    distributed = pytest.importorskip("distributed")
    Path("changes.csv").write_text("names,change,amount\nall,lgd_add,0.1\nall,pd_multiplier,2\n")
    shocks = "--lgd-add", 0.1, "--pd-multiplier", 2
    grid = json.loads(cli("grid", *FILES, *shocks, "--json").out)["grid"]["columns"]
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **place) as cluster:
        flags = "--changes", "changes.csv", "--scheduler", cluster.scheduler_address, "--json"
        found = json.loads(cli("what-if", *FILES, *flags).out)["scenarios"]["changed"]
        assert cluster.workers[0].state.executed_count >= 3
    assert grid["total_cvar_worst"] == [found["total"]["cvar"]["worst"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "exactly one of --budget"),
        (["--budget", "lots"], "--budget takes an amount"),
        (["--cut", "a third"], "--cut takes a share"),
        (["--cut", "25"], "0.25 for 25%"),
        (["--budget", 1, "--write", "names.csv"], "would overwrite an input"),
    ],
)
def test_a_bad_goal_is_refused_before_any_work(cli, options, message):
    run = cli("mitigate", *FILES, *options)
    assert (run.status, run.out, message in run.err) == (2, "", True)


@pytest.mark.parametrize("amount", ["2m", "750 K", "EUR 1.5bn"])
def test_an_amount_with_a_scale_is_to_be_written_in_full(cli, amount):
    Path("changes.csv").write_text(f"names,change,amount\nB,reduce,25%\nA,jump,{amount}\n")
    run = cli("what-if", *FILES, "--changes", "changes.csv")
    assert run.status == 2
    assert f"row 3, column 'amount': '{amount}' has a scale. Write the amount in full" in run.err


def test_a_plan_is_not_written_over_a_side_table(cli):
    Path("sets.csv").write_text(text := "netting_set,counterparty\nA,A\nB,B\nC,C\n")
    run = cli(
        "mitigate", *FILES, "--netting-sets", "sets.csv", "--cut", "5%", "--write", "sets.csv"
    )
    assert "overwrite an input" in run.err
    assert Path("sets.csv").read_text() == text


def test_a_workbook_is_not_written_over_a_file_that_the_changes_name(cli):
    pd.read_csv(FILES[0]).to_excel("later.xlsx", index=False)
    Path("changes.csv").write_text("names,change,amount\nall,exposures,later.xlsx\n")
    content = Path("later.xlsx").read_bytes()
    run = cli("what-if", *FILES, "--changes", "changes.csv", "--export", "later.xlsx")
    assert "overwrite an input" in run.err
    assert Path("later.xlsx").read_bytes() == content


@pytest.mark.parametrize(("change", "said"), [("jump,1000", True), ("reduce,0.5", False)])
def test_a_ladder_of_the_loss_at_default_says_what_its_first_row_is(cli, change, said):
    Path("changes.csv").write_text(f"names,change,amount\nA,{change}\n")
    shown = " ".join(cli("what-if", *FILES, "--changes", "changes.csv").out.split())
    assert "on each rung" in shown
    assert ("The first row is the averaged loss, with no jump" in shown) == said
