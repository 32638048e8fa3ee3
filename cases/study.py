"""The options and the output folder that every case shares."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wcrisk.core.errors import WcriskError
from wcrisk.core.files import write_csv, write_text
from wcrisk.report.terminal import printable


@dataclass(frozen=True)
class Study:
    """Where a case writes, whether it runs small, and the user's own data file, if any."""

    folder: Path
    quick: bool
    data: Path | None = None

    def say(self, text: str) -> None:
        """Print text that may hold a name from a file, with its control characters escaped."""
        print(printable(text))

    def table(self, name: str, table: Any) -> None:
        """Print a DataFrame and save it as ``name.csv``."""
        self.say(f"\n{name}\n{table.to_string(max_rows=40)}")
        write_csv(self.folder / f"{name}.csv", table)

    def figure(self, name: str, figure: Any) -> None:
        """Save a plotly figure as ``name.html``, which opens offline."""
        write_text(self.folder / f"{name}.html", figure.to_html(include_plotlyjs=True))


def main(run: Callable[[Study], None], name: str, data_help: str | None = None) -> None:
    """Parse the command line and run a case. `data_help` gives it a ``--data FILE`` option."""
    parser = argparse.ArgumentParser(prog=f"python -m cases.{name}", description=run.__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, for a smoke test")
    parser.add_argument("--output", type=Path, default=Path("output") / name, metavar="FOLDER")
    if data_help:
        parser.add_argument("--data", type=Path, metavar="FILE", help=data_help)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    try:
        run(Study(options.output, options.quick, getattr(options, "data", None)))
    except WcriskError as error:
        parser.exit(2, f"Error: {printable(error)}\n")
    print(f"\nTables and figures are in {options.output}")
