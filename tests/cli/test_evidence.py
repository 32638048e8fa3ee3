"""The record of a result, its pack, and what `compare` and `verify` say of a change."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wcrisk
from cases.ore_simulation import simulated_folder
from wcrisk.cli import pack as packs
from wcrisk.core import files
from wcrisk.core.record import differences

pytestmark = pytest.mark.filterwarnings("ignore::wcrisk.WcriskWarning")

TABLES = {
    "names.csv": "name,hazard,lgd,sector\nA,0.02,0.6,x\nB,0.05,0.4,y\n",
    "loaded.csv": "name,hazard,lgd,f1,f2\nA,0.02,0.6,0.3,0.1\nB,0.05,0.4,0.1,0.4\n",
    "rated.csv": "name,rating,lgd\nA,BBB,0.6\nB,BB,0.4\n",
    "ratings.csv": "rating,pd\nBBB,0.002\nBB,0.01\n",
    "trades.csv": "trade,netting_set\nA,A\nB,B\n",
    "sets.csv": "netting_set,counterparty\nA,A\nB,B\n",
    "market.csv": "scenario,oil\n" + "".join(f"{n},{n % 5 + 0.5}\n" for n in range(1, 9)),
    "defaults.csv": "scenario,A,B\n" + "".join(f"{n},{n % 2},{n // 6}\n" for n in range(1, 9)),
    "sectors.csv": "sector,x,y\nx,1,0.3\ny,0.3,1\n",
    "discounts.csv": "time,EUR\n0.5,0.99\n1,0.98\n",
    "bank.csv": "name,hazard,recovery\nBank,0.01,0.4\n",
    "changes.csv": "scenario,names,change,amount\nadverse,all,lgd_add,0.1\n",
    "later.csv": "scenario,names,change,amount\nlater,all,exposures,cube.xlsx\n",
    "actions.csv": "names,change,cost,most\nall,cds,0.01,5\n",
}
BOOK = "cube.csv names.csv"
QUICK = f"{BOOK} --level 0.9"
NO_FACTORS, MEANS = f"{QUICK} --default-scenarios defaults.csv", f"{QUICK} --systematic-only"
BASES = {
    "cva": f"cva {BOOK}",
    "stress": f"stress {QUICK}",
    "what-if": f"what-if {QUICK} --changes changes.csv",
    "mitigate": f"mitigate {QUICK} --budget 0.05",
}
# For each flag, a command that differs from its base in it. A file's role follows after a bar.
CHANGES = {
    "cva": f"""
        {BOOK} --read counterparties:encoding=utf-8
        {BOOK} --decimal .
        {BOOK} --encoding cp1252
        {BOOK} --date-order day-first
        {BOOK} --ignore sector
        {BOOK} --netting-sets sets.csv | netting-sets
        {BOOK} --unit percent
        {BOOK} --lgd 0.9
        {BOOK} --exposure-column value=value
        {BOOK} --counterparty-column name=name
        {BOOK} --quote-date 2025-01-02
        {BOOK} --max-correlation 0.5
        {BOOK} --hull-white 0.5sd
        {BOOK} --tempered
        {BOOK} --correlation 0.3
        {BOOK} --own bank.csv | own
        {BOOK} --own-hazard 0.01
        {BOOK} --own-hazard 0.01 --own-recovery 0.2
        {BOOK} --own-hazard 0.01 --own-correlation 0.2
        {BOOK} --values-at-default cube.csv | values-at-default
        {BOOK} --jump A=5
        by_trade.csv names.csv --trades trades.csv | trades
        dated.csv names.csv --as-of 2025-01-02
        cube.xlsx names.csv --exposure-sheet Sheet1
        cube.csv names.xlsx --counterparty-sheet Sheet1
        cube.csv rated.csv --ratings ratings.csv | ratings
    """,
    "stress": f"""
        {BOOK} --default-scenarios defaults.csv --level 0.8
        {NO_FACTORS} --horizon 0.5
        {QUICK} --average-only --specific A
        {NO_FACTORS} --average-only
        {QUICK} --systematic-only
        {NO_FACTORS} --market market.csv | market
        {MEANS} --studies
        {NO_FACTORS} --deduction own
        {QUICK} --average-only --paths 1000
        {NO_FACTORS} --seed 1
        {MEANS} --order expected_loss
        {NO_FACTORS} --target-alpha 1.1
        {MEANS} --even-grid 20
        {NO_FACTORS} --overlap 2
        {MEANS} --copula clayton --tau 0.2
        {MEANS} --copula double-t --dof 8
        {MEANS} --copula double-t
        {MEANS} --sector-correlation 0.3 --sectors sector
        {MEANS} --sectors sector --sector-correlation sectors.csv | sector-correlation
        {QUICK} --default-scenarios defaults.csv | default-scenarios
        {NO_FACTORS} --discount-factors discounts.csv | discounts
        {NO_FACTORS} --discount-factors discounts.csv --discount-column EUR
        {NO_FACTORS} --pd-floor
        cube.csv loaded.csv --level 0.9 --systematic-only --loadings f1,f2
    """,
}
CASES = [
    (command, *map(str.strip, line.partition("|")[::2]))
    for command, lines in CHANGES.items()
    for line in lines.strip().splitlines()
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name, text in TABLES.items():
        (folder / name).write_text(text)
    axes = {"scenario": range(1, 9), "counterparty": ["A", "B"], "time": [0.5, 1.0]}
    index = pd.MultiIndex.from_product(axes.values(), names=axes)
    values = np.random.default_rng(0).normal(10, 10, len(index)).round(2)
    cube = pd.DataFrame({"value": values}, index).reset_index()
    cube.to_csv(folder / "cube.csv", index=False)
    cube.to_excel(folder / "cube.xlsx", index=False)
    cube.rename(columns={"counterparty": "trade"}).to_csv(folder / "by_trade.csv", index=False)
    days = cube.pop("time").map({0.5: "2025-07-02", 1.0: "2026-01-02"})
    cube.assign(date=days).to_csv(folder / "dated.csv", index=False)
    pd.read_csv(folder / "names.csv").to_excel(folder / "names.xlsx", index=False)
    return folder


@pytest.fixture
def pack(inputs, cli, tmp_path, monkeypatch):
    """Return a copy of a command's pack, which is made once."""
    monkeypatch.chdir(inputs)

    def copy(command):
        if not Path(command).exists():
            made = cli(*shlex.split(BASES[command]), "--pack", command)
            assert made.status == 0, made.err
        return shutil.copytree(command, tmp_path / "pack")

    return copy


def edit_manifest(pack, **changes):
    path = pack / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def found_by(cli, pack, *flags):
    run = cli("verify", pack, "--json", *flags)
    found = json.loads(run.out)
    assert run.status == (0 if found["verified"] else 1)
    return found["differences"]


def named_by_both(cli, pack, monkeypatch):
    """Return what verify says, and the settings that compare lists for the result that it got."""
    repeat, again = packs._repeat, pack.with_name("again.json")

    def keep(*arguments):
        (result := repeat(*arguments)).to_json(again)
        return result

    with monkeypatch.context() as patch:
        patch.setattr(packs, "_repeat", keep)
        # The report's studies take most of the time.
        patch.setattr(packs.PackedOutput, "reported", False)
        found = found_by(cli, pack)
    assert again.exists(), found
    settings = json.loads(cli("compare", pack / "result.json", again, "--json").out)["settings"]
    return found, settings["columns"]["setting"]


@pytest.mark.parametrize("command", BASES)
def test_a_pack_verifies_from_anywhere(pack, cli, command, tmp_path, monkeypatch):
    folder = pack(command)
    monkeypatch.chdir(tmp_path)
    assert found_by(cli, folder) == []
    manifest = json.loads((folder / "manifest.json").read_text())
    assert manifest["format_version"] == 1
    assert {"result.json", "report.html", "workbook.xlsx"} <= manifest["contents"].keys()
    assert {"exposures", "counterparties"} <= manifest["record"]["files"].keys()
    assert manifest["record"] == json.loads((folder / "result.json").read_text())["record"]


def test_every_option_has_a_case():
    tried = {[word for word in line.split() if word[:2] == "--"][-1] for _, line, _ in CASES}
    outputs = {"--full", "--report", "--export", "--title", "--json", "--pack"}
    flags = {parameter.opts[0] for name in CHANGES for parameter in packs._parser(name).params}
    assert {flag for flag in flags if flag[:2] == "--"} - outputs == tried


@pytest.mark.parametrize(("command", "line", "role"), CASES)
def test_a_changed_option_is_named(pack, cli, monkeypatch, command, line, role):
    folder, words = pack(command), line.split()
    flag = [word for word in words if word.startswith("--")][-1]
    edit_manifest(folder, command=[command, *words])
    found, settings = named_by_both(cli, folder, monkeypatch)
    names = {parameter.opts[0]: parameter.name for parameter in packs._parser(command).params}
    name = f"file {role}" if role else names[flag]
    assert name in settings
    assert any(text.startswith(f"{name}: ") for text in found)


@pytest.mark.parametrize(
    ("command", "flags", "names"),
    [
        ("what-if", "--changes later.csv", ["file changes", "file exposures 2"]),
        ("mitigate", "--target 1 --rung independent", ["budget", "target", "rung"]),
        (
            "mitigate",
            "--cut 5% --loss total --actions actions.csv",
            ["cut", "loss", "file actions"],
        ),
    ],
)
def test_verify_names_the_changes_and_actions(pack, cli, command, flags, names):
    edit_manifest(folder := pack(command), command=f"{command} {QUICK} {flags}".split())
    found = [text.partition(":")[0] for text in found_by(cli, folder)]
    assert set(names) <= set(found)
    assert "file exposures" not in found


def test_each_changed_file_of_a_folder_is_named(cli, tmp_path, monkeypatch):
    folder = simulated_folder(tmp_path / "Output", scenarios=8, sets=2)
    assert cli("cva", folder, "--pack", tmp_path / "pack").status == 0
    record = json.loads((tmp_path / "pack/result.json").read_text())["record"]
    assert record["as_of"] == "2025-01-02"
    roles = {source["name"]: role for role, source in record["files"].items()}
    assert roles.keys() == {path.name for path in folder.iterdir()}
    for name, role in roles.items():
        original = (folder / name).read_bytes()
        (folder / name).write_bytes(original.replace(b"\r\n", b"\n"))
        found, settings = named_by_both(cli, tmp_path / "pack", monkeypatch)
        assert [name for name in settings if name.startswith("file")] == [f"file {role}"]
        assert f"{name} ({role}) has changed" in found[0]
        (folder / name).write_bytes(original)


def test_moved_inputs_and_a_changed_pack(pack, cli, inputs, tmp_path):
    folder, moved = pack("cva"), tmp_path / "moved"
    moved.mkdir()
    shutil.copy(inputs / "cube.csv", moved)
    assert "names.csv (counterparties) is missing" in found_by(cli, folder, "--inputs", moved)[0]
    shutil.copy(inputs / "names.csv", moved)
    assert found_by(cli, folder, "--inputs", moved) == []
    result = json.loads((folder / "result.json").read_text())
    result["total"]["worst"] *= 0.999
    (folder / "result.json").write_text(json.dumps(result))
    (folder / "report.html").unlink()
    (folder / "numpy.py").touch()
    assert [text.split()[0] for text in found_by(cli, folder)] == [
        *("numpy.py", "report.html", "result.json", "total.worst:")
    ]


@pytest.mark.parametrize(
    "line",
    [
        f"cva {BOOK} --report=written.html",
        f"cva {BOOK} --export written.xlsx",
        f"cva {BOOK} --pack=written",
        f"mitigate {BOOK} --budget=1 --write=written.csv",
        f"what-if {BOOK} --changes=changes.csv --scheduler=",
        "demo --write written",
        "verify .",
        "",
    ],
)
def test_a_manifest_cannot_make_verify_write_or_connect(pack, cli, inputs, line):
    edit_manifest(folder := pack("cva"), command=line.split())
    run = cli("verify", folder)
    assert run.status == 2
    assert "manifest" in run.err
    assert not list(inputs.glob("written*"))


def test_verify_runs_no_code_of_a_pack_and_refuses_a_later_format(pack, cli, tmp_path):
    folder = pack("stress")
    (folder / "check.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert "check.py in the pack has changed." in found_by(cli, folder)
    assert not (tmp_path / "ran").exists()
    edit_manifest(folder, format_version=2)
    assert "Upgrade wcrisk" in cli("verify", folder).err


def test_a_pack_is_written_whole_or_not_at_all(pack, cli, tmp_path, monkeypatch):
    folder, write = pack("cva"), files.write_bytes
    assert "it is in use" in cli(*BASES["cva"].split(), "--pack", folder).err

    def fill_disk(path, content):
        if path.name == "manifest.json":
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(files, "write_bytes", fill_disk)
    assert "No space" in cli(*BASES["cva"].split(), "--pack", tmp_path / "second").err
    assert list(tmp_path.iterdir()) == [folder]


def test_a_result_made_in_python_records_how_its_inputs_were_read(inputs):
    cube = wcrisk.read_exposures(inputs / "cube.csv")

    def record(exposures=cube, **options):
        names = wcrisk.read_counterparties(
            inputs / "rated.csv", **{"ratings": inputs / "ratings.csv"} | options
        )
        return wcrisk.CvaBounds.from_json(wcrisk.cva_bounds(exposures, names).to_json()).record

    base = record()
    assert base.files.keys() == {"exposures", "counterparties", "ratings"}
    assert differences(base, record()) == {}
    assert differences(base, record(lgd=0.9)) == {"counterparties.lgd": ("none", "0.9")}
    assert "file ratings" in differences(base, record(ratings={"BBB": 0.002, "BB": 0.02}))
    edited = [record(cube.replace(values=scale * cube.values)) for scale in (2, 2, 3)]
    assert differences(*edited[:2]) == {}
    assert differences(*edited[1:]).keys() == {"exposures"}
