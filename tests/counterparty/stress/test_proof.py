"""The proof in a stress pack: true claims pass check.py, and false ones fail it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import wcrisk
from wcrisk import pricing
from wcrisk.core.threads import single_threaded_blas
from wcrisk.counterparty.stress import proof_check
from wcrisk.counterparty.stress.proof import proof_files
from wcrisk.counterparty.stress.run import solve_stress

pytestmark = pytest.mark.filterwarnings("ignore::wcrisk.WcriskWarning")


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    """Beside other tests, the threads of the check's small products only wait for each other."""
    with single_threaded_blas():
        yield


def book(names, dates=0):
    random = np.random.default_rng(names)
    moves = random.normal(0.3, 1, (30, names, dates or 1)) + random.normal(size=(30, 1, 1))
    values = random.lognormal(size=(names, 1)) * moves
    times = np.arange(1, dates + 1) / dates if dates else None
    cube = wcrisk.Exposures(values if dates else values[:, :, 0], range(names), times=times)
    sectors = {"sector": np.arange(names) % 2}
    hazards = np.exp(random.uniform(-6, -3, names))
    return cube, wcrisk.Counterparties(range(names), hazards, 0.5, segments=sectors)


def written(folder, *inputs, **options):
    result, analysis = solve_stress(*inputs, scope="screen", **options)
    folder.mkdir()
    for name, content in proof_files(analysis).items():
        (folder / name).write_bytes(content)
    result.to_json(folder / "result.json")
    return folder


def false_claims(folder):
    return {name.split(".")[-1]: false for name, _, false in proof_check.check(folder) if false}


@pytest.fixture(scope="module")
def packs(tmp_path_factory):
    top = tmp_path_factory.mktemp("proofs")
    written(top / "listed", *book(4, dates=2), specific=["1"])
    written(top / "sampled", *book(20), paths=2000)
    return top


@pytest.fixture
def with_numpy_alone(tmp_path):
    site = tmp_path / "site"
    site.mkdir()
    for path in Path(np.__file__).parent.parent.glob("numpy*"):
        (site / path.name).symlink_to(path)

    def run(*arguments):
        command, environment = (
            [sys.executable, "-S", *arguments],
            {"PYTHONPATH": str(site), "OMP_NUM_THREADS": "1"},
        )
        return subprocess.run(command, env=environment, cwd=site, capture_output=True, text=True)

    assert run("-c", "import scipy").returncode
    return run


def test_sampled_defaults_pass_with_numpy_alone(packs, with_numpy_alone, tmp_path):
    folder = shutil.copytree(packs / "sampled", tmp_path / "pack")
    run = with_numpy_alone(folder / "check.py")
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Sampled: defaults." in run.stdout
    change_array(folder, "threshold", lambda threshold: 1.5 * threshold)
    run = with_numpy_alone(folder / "check.py")
    assert (run.returncode, run.stdout.splitlines()[-1]) == (1, "FAILED.")


def test_the_twelve_set_book_passes_with_numpy_alone(reference_data, with_numpy_alone, tmp_path):
    folder = written(tmp_path / "pack", reference_data / "ore/book12")
    run = with_numpy_alone(folder / "check.py")
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.count("at_default.cvar.") == 5


@pytest.mark.parametrize("kind", ["systematic", "sectors", "own scenarios", "no correlation"])
def test_other_credit_models_pass(tmp_path, kind):
    cube, names = book(4, dates=2)
    flags = np.random.default_rng(0).random((300, 4)) < 0.05
    options = {
        "systematic": {"total": False},
        "sectors": {"model": pricing.Gaussian(wcrisk.sector_loadings(names, "sector", 0.3))},
        "own scenarios": {
            "model": wcrisk.DefaultScenarios(pd.DataFrame(1.0 * flags, columns=names.names)),
            "level": 0.99,
        },
        "no correlation": {"max_correlation": 0.0},
    }
    assert false_claims(written(tmp_path / "pack", cube, names, **options[kind])) == {}


@settings(max_examples=15)
@given(
    arrays(float, (3, 2, 2), elements=st.sampled_from([-2.0, 0.0, 1.0, 100.0])),
    arrays(float, 2, elements=st.sampled_from([0.0, 1e-4, 0.05, np.inf])),
    st.sampled_from([0.5, 0.99]),
    st.sampled_from([None, 1000]),
)
def test_a_degenerate_book_has_a_proof(tmp_path_factory, values, hazards, level, paths):
    inputs = (
        wcrisk.Exposures(values, ["A", "B"], times=[0.5, 1]),
        wcrisk.Counterparties(["A", "B"], hazards, 1),
    )
    folder = written(tmp_path_factory.mktemp("book") / "pack", *inputs, level=level, paths=paths)
    assert false_claims(folder) == {}


def change_array(folder, key, change, rung="worst"):
    stored = dict(np.load(folder / f"{rung}.npz"))
    np.savez(folder / f"{rung}.npz", **stored | {key: change(stored[key])})


@pytest.mark.parametrize("kind", ["listed", "sampled"])
@pytest.mark.parametrize("rung", ["worst", "any_dependence"])
@pytest.mark.parametrize(
    ("key", "change", "claim"),
    [
        ("threshold", lambda threshold: 1.2 * threshold, "the limit is the one stated"),
        ("prices", lambda prices: prices + np.eye(30)[0], "the limit is the one stated"),
        ("prices", lambda prices: prices - 1, "no probability or price is negative"),
        ("coupling", lambda masses: 1.01 * masses, "the coupling has the margin of the states"),
        ("coupling_scenarios", lambda rows: (rows + 1) % 30, "the coupling attains the figure"),
        ("shares", lambda shares: 9 * shares, "the outcomes give back each PD"),
    ],
)
def test_an_altered_proof_fails(packs, tmp_path, kind, rung, key, change, claim):
    folder = shutil.copytree(packs / kind, tmp_path / "pack")
    change_array(folder, "rungs", lambda _: [rung], "book")
    change_array(folder, key, change, rung)
    assert claim in false_claims(folder)[rung]


@pytest.mark.parametrize("kind", ["listed", "sampled"])
@pytest.mark.parametrize(("tree", "factor"), [("", 1.001), ("", 0.999), ("upper", 0.9)])
def test_an_altered_figure_fails_on_every_rung(packs, tmp_path, kind, tree, factor):
    folder = shutil.copytree(packs / kind, tmp_path / "pack")
    result, stored = json.loads((folder / "result.json").read_text()), np.load(folder / "book.npz")
    figures = result.get(tree, result)[str(stored["loss"])]["cvar"]
    figures |= {
        rung: factor * result[str(stored["loss"])]["cvar"][rung] for rung in stored["rungs"]
    }
    (folder / "result.json").write_text(json.dumps(result))
    assert list(false_claims(folder)) == stored["rungs"].tolist()


def test_the_check_agrees_with_a_hand_calculation():
    # A default of chance 0.1 loses 1 or 3. The coupling gives it 1, and the limit allows 3.
    proof = {
        **{"losses": np.array([[1.0], [3.0]]), "scenario_weights": np.full(2, 0.5)},
        **{"starts": np.array([0, 0, 1]), "events": np.array([0]), "shares": np.ones(1)},
        **{"pattern": np.arange(2), "law": np.ones((2, 1)), "state_masses": np.array([0.9, 0.1])},
        **{"coupling_scenarios": np.array([0, 1, 0]), "coupling_states": np.array([0, 0, 1])},
        **{"coupling": np.array([0.4, 0.5, 0.1]), "threshold": 0.0, "prices": np.zeros(2)},
    }
    parts = proof_check.costs_and_losses(proof, 1.5)
    assert proof_check.bounds(proof, 0.2, parts) == pytest.approx((0.5, 1.5))
