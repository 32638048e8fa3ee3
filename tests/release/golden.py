"""Figures of a release on simulated books, one case for each kind of credit model and result.

To record a release, run this file with that release installed:
``python tests/release/golden.py tests/release/golden``.
"""

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from wcrisk.cli.app import app

BOOK = "cube.csv names.csv --level 0.99"
CASES = {
    "one-factor": f"stress {BOOK} --specific N1 --studies",
    "simulated": "stress wide.csv many.csv --level 0.99 --paths 4000 --specific M1",
    "student-t": f"stress {BOOK} --copula student-t --dof 5",
    "sectors": f"stress {BOOK} --sectors sector --sector-correlation 0.5",
    "own-scenarios": f"stress {BOOK} --default-scenarios defaults.csv",
    "cva": "cva cube.csv names.csv",
    "grid": f"grid {BOOK} --pd-multiplier 1 --pd-multiplier 2",
    "basket": "basket quotes.csv --n 1 --n 2",
}


def write_files(folder):
    """Write the simulated inputs of every case."""
    random, names = np.random.default_rng(0), [f"N{k}" for k in range(1, 7)]
    moves = random.standard_normal((300, 4, 6)) + random.standard_normal((300, 4, 1))
    index = pd.MultiIndex.from_product(
        [range(1, 301), ["3M", "6M", "9M", "1Y"]], names=["scenario", "date"]
    )
    values = (100 * (1 + moves.cumsum(axis=1))).round().reshape(-1, 6)
    pd.DataFrame(values, index, names).to_csv(folder / "cube.csv")
    pds = np.linspace(0.01, 0.06, 6).round(3)
    credit = {"name": names, "pd": pds, "lgd": 0.6, "sector": ["Energy", "Retail"] * 3}
    pd.DataFrame(credit).to_csv(folder / "names.csv", index=False)
    flags = (random.random((4000, 6)) < pds).astype(int)
    pd.DataFrame(flags, columns=names).to_csv(folder / "defaults.csv", index=False)
    many = [f"M{k}" for k in range(1, 31)]
    wide = 100 * np.exp(0.5 * (random.standard_normal((300, 30)) + moves[:, 0, :1]))
    pd.DataFrame(wide.round(), columns=many).to_csv(folder / "wide.csv", index_label="scenario")
    pd.DataFrame({"name": many, "pd": 0.02, "lgd": 0.5}).to_csv(folder / "many.csv", index=False)
    quotes = "name,1Y,5Y,recovery\nAlder,80,120,0.4\nBirch,250,300,0.4\nCedar,40,90,0.4\n"
    (folder / "quotes.csv").write_text(quotes)


def printed(case, *flags):
    """What one of `CASES` prints."""
    text = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_files(Path(folder))
        with contextlib.redirect_stdout(text):
            app([*CASES[case].split(), *flags], standalone_mode=False)
    return text.getvalue()


if __name__ == "__main__":
    for name in CASES:
        content = json.loads(printed(name, "--json"))
        Path(sys.argv[1], f"{name}.json").write_text(json.dumps(content) + "\n")
