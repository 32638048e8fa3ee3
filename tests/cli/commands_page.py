"""The manual's reference of commands, made from the commands themselves.

After a change to a command or a flag, run ``python tests/cli/commands_page.py``.
"""

import inspect
import textwrap
from collections import Counter
from pathlib import Path

import typer

from wcrisk.cli.app import app
from wcrisk.cli.command import DECLARED

PAGE = Path(__file__).parents[2] / "docs" / "commands.md"
HEAD = """# Commands

<!-- Written by tests/cli/commands_page.py from the commands. Edit those, and run it again. -->

`wcrisk COMMAND --help` lists a command's common flags, and `--help-all` lists every one. A command
exits with 0 on success, 2 on bad input, 1 on a failed solve or check, and 130 on Ctrl-C. The
[glossary](glossary.md) defines the terms.
"""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in row)} |\n" for row in lines)


def described(rows):
    return [(f"<code>{use}</code>" if "|" in use else f"`{use}`", text) for use, text in rows]


def section(name, command, shared):
    rows = [row for group in command.groups().values() for row in group]
    usage = " ".join(command.collect_usage_pieces(None))
    examples = "\n".join(DECLARED[name].examples)
    parts = [f"## {name}\n", f"`wcrisk {name} {usage}`\n", inspect.cleandoc(command.help) + "\n"]
    parts.append(f"```sh\n{examples}\n```\n")
    if own := [row for row in rows if row not in shared]:
        parts.append(table(["Argument or flag", "Meaning"], described(own)))
    if flags := [f"`{row[0].split()[0]}`" for row in rows if row in shared]:
        text = f"It also takes these [shared flags](#shared-flags): {', '.join(flags)}."
        parts.append(textwrap.fill(text, 110, break_on_hyphens=False) + "\n")
    return parts


def page():
    commands = typer.main.get_command(app).commands
    groups = [group for command in commands.values() for group in command.groups().items()]
    uses = Counter(row for title, rows in groups if title != "Arguments" for row in rows)
    shared = {row: title for title, rows in groups for row in rows if uses[row] > 1}
    index = [(f"[`{name}`](#{name})", DECLARED[name].summary) for name in commands]
    parts = [HEAD, table(["Command", "Question"], index)]
    for name, command in commands.items():
        parts += section(name, command, shared)
    parts.append("## Shared flags\n")
    for title in dict.fromkeys(shared.values()):
        rows = [row for row, group in shared.items() if group == title]
        parts += [f"### {title}\n", table(["Flag", "Meaning"], described(rows))]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
