"""What holds for every command: its help, and the lines that it refuses."""

import re
import shlex
import subprocess
import sys

import pytest
import typer
from typer.core import TyperCommand

from tests.cli import commands_page
from wcrisk.cli.app import app
from wcrisk.cli.command import Command
from wcrisk.cli.deliver import _fitted
from wcrisk.cli.options import money_of
from wcrisk.core.errors import InputError
from wcrisk.report.document import TextTable
from wcrisk.report.terminal import lines_of

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_plain_and_its_examples_parse(cli, name):
    text, command = cli(name, "--help-all").out, COMMANDS[name]
    assert not re.search(r"<\w+>|\bNone\b", text)
    assert max(map(len, text.splitlines())) <= 80
    assert all(p.opts[0] in text for p in command.params if p.opts[0].startswith("--"))
    examples = re.findall(rf"^  wcrisk {name}\b(.*)", text, flags=re.MULTILINE)
    assert examples
    for example in examples:
        command.make_context(name, shlex.split(example))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_with_one_value_refuses_two(cli, name):
    options = [p for p in COMMANDS[name].params if p.opts[0].startswith("--")]
    for flag in [p.opts[0] for p in options if not (p.multiple or p.is_flag)]:
        run = cli(name, flag, "1", f"{flag}=2")
        assert (run.status, run.out) == (2, "")
        assert f"{flag} is given 2 times" in run.err


@pytest.mark.parametrize("name", ["r.xlsx", "r.PDF", "r.json"])
def test_a_report_is_not_written_under_another_formats_name(cli, tmp_path, name):
    run = cli("demo", "--report", tmp_path / name)
    assert (run.status, list(tmp_path.iterdir())) == (2, [])
    assert "End the name in .html" in run.err


def test_long_and_wide_names_give_way_to_figures():
    names = ["A" * 90 + " Ltd", "東京" * 50, "two\nlines"]
    table = TextTable("Title", ["Name", "Loss"], [[name, "1.23m"] for name in names])
    first, second, _ = rows = lines_of([table], fit=True)[3:]
    assert all(row.endswith(" 1.23m") for row in rows)
    assert len(first) == len(second) + sum(not c.isascii() for c in second) == 80
    assert " Ltd" in first


def test_remarks_that_do_not_fit_are_counted():
    remarks = ["Warning: " + "word " * 20, "Note: " + "word " * 60, "Note: short"]
    assert len(_fitted(remarks, 7)) == 7
    assert _fitted(remarks, 4)[2:] == ["Note: short", "Not shown: 1 note. Read them with --full."]


def test_the_first_help_is_short(cli):
    flags = set(re.findall(r"--[a-z][a-z-]*", cli("stress", "--help").out))
    assert {"--level", "--jump", "--report", "--help-all"} <= flags
    assert len(flags) <= 20


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [("7.5m", "EUR", 7.5e6), ("-750K", None, -7.5e5), ("1.2 bn", "$", 1.2e9), ("5", "EUR m", 5)],
)
def test_an_amount_takes_a_scale(text, unit, value):
    assert money_of(text, "--jump", unit) == value


@pytest.mark.parametrize(
    ("text", "unit"), [("7,5m", None), ("nan", None), ("1e999", None), ("", None), ("5m", "EUR m")]
)
def test_an_amount_that_could_be_misread_is_refused(text, unit):
    with pytest.raises(InputError, match="--jump"):
        money_of(text, "--jump", unit)


def test_the_reference_of_commands_is_current():
    stale = "run: python tests/cli/commands_page.py"
    assert commands_page.PAGE.read_text(encoding="utf-8") == commands_page.page(), stale


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"check", "verify"}))
def test_every_command_with_a_result_has_every_output(name):
    flags = {parameter.opts[0] for parameter in COMMANDS[name].params}
    assert {"--json", "--report", "--export", "--title"} <= flags


@pytest.mark.parametrize("name", COMMANDS)
def test_values_are_converted_as_typer_converts_them(name, monkeypatch):
    def values(words):
        parsed = COMMANDS[name].make_context(name, list(words)).params
        # By version, typer leaves a path as text for now, and gives a list or a tuple.
        listed = {k: v if isinstance(v, list | tuple) else [v] for k, v in parsed.items()}
        return {k: [str(x) for x in v if x is not None] for k, v in listed.items()}

    options = [p for p in COMMANDS[name].params if p.opts[0][0] == "-" and not p.callback]
    every = [p.opts[0] if p.is_flag else f"{p.opts[0]}=07" for p in options]
    arguments = ["7" for p in COMMANDS[name].params if p.opts[0][0] != "-"]
    required = [f"{p.opts[0]}=7" for p in options if p.required]
    lines = [arguments + required, arguments + every]
    ours = [values(line) for line in lines]
    monkeypatch.setattr(Command, "parse_args", TyperCommand.parse_args)
    assert ours == [values(line) for line in lines]


def test_a_run_loads_only_its_own_command():
    code = (
        "import atexit, sys; from wcrisk.cli.app import main; "
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    words = [sys.executable, "-c", code, "stress", "cube.csv", "--level", "7"]
    run = subprocess.run(words, capture_output=True, text=True, check=False)
    loaded = set(run.stdout.split())
    assert "Error: --level" in run.stderr
    assert "wcrisk.cli.stress" in loaded
    assert not {"wcrisk.cli.basket", "pydantic"} & loaded
