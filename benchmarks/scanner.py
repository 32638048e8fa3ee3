"""What the compiled CSV scanner saves over Arrow's typed reader in its place.

Each command runs in a process of its own, on simulated cubes, and the times are processor times.
Run with ``python -m benchmarks.scanner``.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.reading import DATES, SAMPLES, write_cube
from benchmarks.timing import duration, print_header, print_row
from wcrisk.tables.cells import Block
from wcrisk.tables.files import scanner
from wcrisk.tables.origin import Origin

NET_SETS, TRADES, RAW_SETS = 120, 360, 10


def arrow_scan(text: bytes, width: int, origin: Origin) -> Block | None:
    """Do the work of `scanner.scan` with Arrow, for files with one decimal mark."""
    figures, names = origin.figures.copy(), [str(column) for column in range(width)]
    texts = pa.dictionary(pa.int32(), pa.string())
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(text) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=origin.separator,
                quote_char='"' if b'"' in text else False,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types={n: pa.float64() if int(n) in figures else texts for n in names},
                null_values=[],
                decimal_point=origin.dialect.decimal or ".",
            ),
        )
    except pa.ArrowInvalid:
        return None
    values = np.empty((width, len(table)))
    for column in figures:
        values[column] = table[column].chunk(0)
    return Block(values, {n: table[n].chunk(0) for n in range(width) if n not in figures})


def write_raw_cube(path: Path, net: Path) -> Path:
    """Write a cube of trades, which repeat the values of the first sets of a `net` cube."""
    with net.open("rb") as source:
        header, today, *_ = (source.readline() for _ in range(1 + NET_SETS))
        sets = [
            b"".join(source.readline() for _ in range(DATES * SAMPLES)) for _ in range(RAW_SETS)
        ]
    ids = [b"T%03d,CP%03d," % (trade, trade % RAW_SETS) for trade in range(TRADES)]
    with path.open("wb") as file:
        file.writelines([header, *(today.replace(b"CP000,,", start) for start in ids)])
        for trade, start in enumerate(ids):
            file.write(sets[trade % RAW_SETS].replace(b"CP%03d,," % (trade % RAW_SETS), start))
    return path


def processor_time(parser: str, *arguments: object) -> tuple[float, bytes]:
    """Run a command with that parser. Return its processor time and its output."""
    before = os.times()
    line = [sys.executable, "-m", "benchmarks.scanner", parser, *map(str, arguments)]
    output = subprocess.run(line, check=True, capture_output=True).stdout
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4]), output


def main() -> None:
    """Time `check`, which only reads, and `stress`, with each parser."""
    print_header("Command", "Cube", "Size", "Scanner", "Arrow", "Saved")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        names = folder / "names.csv"
        names.write_text("name,pd,lgd\n" + "".join(f"CP{n:03},0.01,0.6\n" for n in range(NET_SETS)))
        # Compilation is left out.
        processor_time("scanner", "stress", write_cube(folder / "small.csv", 12), names)
        net = write_cube(folder / "net.csv", NET_SETS)
        cubes = {
            f"Net, {NET_SETS} sets": net,
            f"Raw, {TRADES} trades in {RAW_SETS} sets": write_raw_cube(folder / "raw.csv", net),
        }
        for label, cube in cubes.items():
            for command in ("check", "stress"):
                (ours, shown), (theirs, same) = (
                    processor_time(parser, command, cube, names) for parser in ("scanner", "arrow")
                )
                assert shown == same
                size, saved = f"{cube.stat().st_size / 1e6:,.0f} MB", f"{1 - ours / theirs:.0%}"
                print_row(f"`{command}`", label, size, duration(ours), duration(theirs), saved)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        from wcrisk.cli import app

        vars(scanner)["scan"] = arrow_scan if sys.argv.pop(1) == "arrow" else scanner.scan
        app.main()
    else:
        main()
