import json
import sys

import numpy as np
import pytest

from wcrisk import CvaBounds
from wcrisk.core import progress

CUBE = "scenario,counterparty,date,value\n1,S1,1,10\n2,S1,1,-10\n1,S2,1,-10\n2,S2,1,10\n"
CREDIT = "name,pd,lgd\nS1,0.1,1\nS2,0.2,1\n"


@pytest.fixture
def files(tmp_path):
    def write(*texts):
        paths = [tmp_path / f"{n}.csv" for n in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return paths

    return write


def test_json_goes_to_standard_output_and_notes_do_not(cli, files):
    run = cli("cva", *files(CUBE, "name,pd,lgd\nS1,0.1,1\nS2,0.2,1\n"), "--json", "--tempered")
    content = json.loads(run.out)
    assert (run.status, content["format_version"]) == (0, 1)
    figures = [content["netting_sets"]["S2"][key] for key in ("best", "independent", "worst")]
    assert figures == pytest.approx([0, 1, 2])
    assert CvaBounds.from_json(run.out).correlation == (0.1, 0.25, 0.5, 0.75)
    assert "should be discounted" in run.err
    assert run.err.count("Warning: Fewer than 10 paths") == 1


def test_reading_options_reach_the_readers(cli, files):
    cube, table, owners = files(
        CUBE.replace("value", "Mark"),
        "Client;TTC\nA;10,000\n",
        "NettingSet,CounterParty\nS1,A\nS2,A\n",
    )
    options = "--exposure-column value=Mark --counterparty-column pd=TTC --unit percent --lgd 0.5"
    run = cli("cva", cube, table, *options.split(), "--decimal", ",", "--netting-sets", owners)
    assert run.status == 0, run.err
    assert "Independent 0.500" in " ".join(run.out.split())
    assert "2 netting sets of 1 counterparty" in run.out


def test_models_and_the_banks_credit_reach_the_json(cli, files):
    cube, table, bank = files(CUBE, CREDIT + "Bank,0.5,0.9\n", "name,pd,recovery\nB,0.5,0.25\n")
    common = "cva", cube, table, "--json", "--max-correlation", 1, "--hull-white", "-1e3"
    recovery = "--own-recovery", 0.25
    runs = [
        cli(*common, "--hull-white", "0sd", *own)
        for own in (
            ["--own", bank],
            ["--own-hazard", np.log(2), *recovery],
            ["--own=Bank", *recovery],
        )
    ]
    first, *others = (json.loads(run.out)["netting_sets"]["S2"] for run in runs)
    assert [other["bilateral"] for other in others] == [pytest.approx(first["bilateral"])] * 2
    assert [first["capped"]["best"], first["capped"]["worst"]] == pytest.approx([0, 2])
    assert first["hull_white"] == pytest.approx([0, 1])
    assert first["bilateral"]["best"] < 0 < first["bilateral"]["worst"] < 2
    plain = json.loads(cli("cva", cube, table, "--json").out)["total"]
    assert plain["hull_white"] is plain["bilateral"] is None


@pytest.mark.parametrize("scale", [1e-7, 1, 1e9])
@pytest.mark.parametrize("everything", [False, True])
def test_it_fits_one_screen_and_full_has_every_netting_set(
    cli, files, monkeypatch, scale, everything
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_DELAY", 1e3)
    names = [
        f"A rather long name of a netting set, number {n}" for n in range(20 - 16 * everything)
    ]
    random = np.random.default_rng(0)
    cube = "scenario,counterparty,date,value\n" + "".join(
        f'{path},"{name}",1,{scale * random.normal()}\n' for path in range(12) for name in names
    )
    paths = files(cube, "name,pd,lgd\n" + "".join(f'"{name}",0.1,1\n' for name in names))
    options = []
    if everything:
        options = [f"--hull-white={b}sd" for b in (0, 0, 0, 0, -1.234567e-5)]
        options += ["--tempered", "--correlation=-1", "--own-hazard=0.01", "--own-correlation=0.25"]
    run = cli("cva", *paths, *options)
    lines = (run.out + run.err).splitlines()
    assert len(lines) <= 35
    assert max(map(len, lines)) <= 80
    full = cli("cva", *paths, *options, "--full").out
    assert all(name in full for name in names)
    assert ("b = -1.23457e-05sd" in full) == everything


@pytest.mark.parametrize(
    ("texts", "options", "message"),
    [
        (("S1\n1\n", "name,pd,lgd\nS1,0.1,1\n"), [], "CVA needs values by date"),
        ((CUBE, "name,pd,lgd\nS1,0.1,1\n"), [], "Only in 0.csv: 'S2'"),
        (("name,pd,lgd\nS1,0.1,1\n", CUBE), [], "they go first"),
        ((CUBE, CUBE), ["--counterparty-column", "pd"], "ROLE=HEADER"),
        ((CUBE, CREDIT), ["--hull-white", "high"], "such as 0.5sd"),
        ((CUBE, CREDIT), ["--own-recovery", "0.4"], "Add --own-hazard or --own"),
        ((CUBE, CREDIT), ["--own-hazard", "0.01", "--own", "Bank"], "Choose one"),
        ((CUBE, CREDIT), ["--own", "Bank"], "'Bank' is not among the counterparties"),
        ((CUBE, CREDIT), ["--own", "missing.csv"], "missing.csv"),
        ((CUBE, CREDIT), ["--own", "S1", "--own-recovery", "40"], "0.4 for 40%"),
    ],
)
def test_bad_input_exits_with_2(cli, files, texts, options, message):
    run = cli("cva", *files(*texts), *options)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_jumps_by_flag_column_and_second_cube_agree_and_the_add_ons_are_shown(cli, files):
    column = "name,pd,lgd,jump_at_default\nS1,0.1,1,\nS2,0.2,1,30\n"
    shocked = "scenario,counterparty,date,value\n2,S2,1,40\n1,S2,1,20\n"
    cube, table, with_column, second = files(CUBE, CREDIT, column, shocked)
    for given in (
        [table, "--jump", "S2=30"],
        [with_column],
        [table, "--values-at-default", second],
    ):
        found = json.loads(cli("cva", cube, *given, "--json").out)["netting_sets"]["S2"]
        assert [found[key] for key in ("best", "independent", "worst")] == pytest.approx([4, 6, 8])
        assert [found["add_on"][key] for key in ("worst", "jump")] == pytest.approx([2, 5])
    screen = " ".join(cli("cva", cube, with_column).out.split())
    assert "add 5.00 to the independent CVA" in screen
    assert "and 2.50 under any link to the defaults" in screen
    assert "4.00 to 8.00 2.00 S1" in screen
