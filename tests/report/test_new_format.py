"""A new format is one function and one entry in the table of writers."""

import pytest

from wcrisk.report import writers
from wcrisk.report.document import REPORT, Facts, Heading, Items, Paragraph, TextTable


def markdown(document, blocks):
    lines = [f"# {document.title or document.subject}"]
    for block in blocks:
        match block:
            case Heading(text, level):
                lines += ["", f"{'#' * (level + 1)} {text}"]
            case Paragraph(texts):
                lines += ["", *texts]
            case Items(title, texts):
                lines += ["", title, *(f"- {text}" for text in texts)]
            case Facts(title, texts):
                lines += ["", title, *(f"- {name}: {text}" for name, text in texts.items())]
            case TextTable(title, header, rows):
                table = [header, ["---"] * len(header), *rows]
                lines += ["", title, "", *(f"| {' | '.join(row)} |" for row in table)]
    return "\n".join(lines).encode()


@pytest.mark.parametrize("command", ["stress", "cva", "grid"])
def test_a_markdown_writer_serves_every_command(cli, file, monkeypatch, tmp_path, command):
    cube = file("scenario,date,A\n1,1Y,100\n2,1Y,300\n3,1Y,-50\n", "cube.csv")
    arguments = command, cube, file("name,pd,lgd\nA,0.02,0.5\n"), "--title", "June", "--report"
    assert cli(*arguments, tmp_path / "report.md").status == 2
    monkeypatch.setitem(writers.WRITERS, ".md", writers.Writer(REPORT, markdown))
    run = cli(*arguments, tmp_path / "report.md")
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert (run.status, text.splitlines()[0]) == (0, "# June")
    lines = run.out.splitlines()
    first_row = lines[next(n for n, line in enumerate(lines) if line[:3] in ("---", "───")) + 1]
    cells = [cell.strip() for cell in first_row.split("   ") if cell]
    assert f"| {cells[0]} | {cells[1]} |" in text
