"""What each range covers, and that no figure is forced into its range."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcrisk
from tests.counterparty.books import thin_tails
from tests.counterparty.cva.cubes import books, cube, one_name
from wcrisk import SolverError, cva_bounds
from wcrisk.bounds.couplings import tempered
from wcrisk.counterparty.cva import capped, counterparty, hull_white

pytestmark = thin_tails


def mixed_cva(values, hazard, lgd, times, share):
    """The CVA of the worst coupling mixed with independence, and its maximal correlation."""
    loss = np.pad(lgd * np.maximum(values, 0), ((0, 0), (0, 1)))
    p, q = np.full(len(loss), 1 / len(loss)), -np.diff([1, *np.exp(-hazard * times), 0])
    worst = wcrisk.worst_case(loss, wcrisk.Mean(), p, q).coupling.toarray()
    joint = share * worst + (1 - share) * np.outer(p, q)
    return (joint * loss).sum(), np.linalg.svd(joint / np.sqrt(np.outer(p, q)), False, False)[1]


def test_a_link_of_the_same_correlation_can_pass_the_gaussian_links():
    exposures = cube(paths=400)
    found = cva_bounds(exposures, one_name(exposures, 0.01), 0.25).total
    cva, correlation = mixed_cva(exposures.values[:, 0], 0.01, 0.6, exposures.times, 0.25)
    assert correlation <= 0.25
    assert 1.1 * found.capped.upper < cva < found.worst


def test_the_mixture_on_book12_lies_between_the_gaussian_link_and_any_link(reference_data):
    folder = reference_data / "ore" / "book12"
    exposures = wcrisk.read_exposures(folder / "netcube.csv.gz")
    table = wcrisk.Counterparties.from_frame(pd.read_csv(folder / "counterparties.csv"))
    found = cva_bounds(exposures, table).total
    parts = [
        mixed_cva(exposures.values[:, k], table.hazards[k, 0], table.lgd[k], exposures.times, 0.25)
        for k in range(12)
    ]
    cva, correlations = sum(part[0] for part in parts), [part[1] for part in parts]
    assert max(correlations) <= 0.25 + 1e-9
    assert [cva, found.capped.worst] == pytest.approx([1_427_121, 1_045_987], rel=1e-4)
    assert found.capped.upper < cva < found.worst


@settings(max_examples=25)
@given(book=books(), r=st.sampled_from([0, 0.25, 0.5, 0.9, 1]), jump=st.sampled_from([0, -30, 30]))
def test_every_figure_is_inside_its_bracket(book, r, jump):
    own, points = (0.02, 0.4), [-0.3, 0.3]
    result = cva_bounds(*book[:2], r, ["0.5sd"], own, correlation=points, jumps={"S0": jump})
    for cva in (*result.netting_sets.values(), *result.counterparties.values(), result.total):
        ends, both = cva.capped, cva.bilateral
        for chain in (
            [cva.best, ends.lower, ends.best, cva.independent, ends.worst, ends.upper, cva.worst],
            [ends.best, cva.gaussian, ends.worst],
            [cva.best, *cva.hull_white, cva.worst],
            [cva.best, cva.tempered[0], cva.independent, cva.tempered[1], cva.worst],
            [both.best, both.independent, both.worst],
            *([pair[0], cva.figures()[k], pair[1]] for k, pair in cva.interval.items() if pair),
        ):
            assert chain == sorted(chain)
        assert cva.add_on.capped == ends.worst - cva.independent
        assert cva.add_on.worst == cva.worst - cva.independent


def scaled(factor, *names):
    return lambda found: replace(found, **{name: factor * getattr(found, name) for name in names})


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [
        (counterparty, "solve_tall", scaled(0.1, "value", "limit")),
        (capped, "solve_tall", scaled(0.1, "value", "limit")),
        (capped, "solve_tall", scaled(1.1, "value", "limit")),
        (capped, "joint_cells", lambda joint: 0.99 * joint),
        (capped.CappedDefault, "gaussian", scaled(1.2, "value")),
        (hull_white, "_calibrated", lambda hazards: 1.01 * hazards),
        (hull_white.HullWhite, "cva", scaled(10, "value")),
        (tempered, "tempered_path", scaled(0.1, "values", "limits")),
    ],
)
def test_a_wrong_figure_raises_and_is_not_moved_into_its_range(monkeypatch, owner, name, fault):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: fault(sound(*given, **named)))
    with pytest.raises(SolverError, match="outside a range that must hold it"):
        cva_bounds(cube(), one_name(cube(), 0.1), hull_white="0.5sd", correlation=0.2)


def test_a_grid_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(capped, "CELL_COUNTS", (4,))
    with pytest.warns(wcrisk.WcriskWarning, match="did not settle"):
        coarse = cva_bounds(cube(paths=300), one_name(cube(), 0.1))
    assert any("did not settle" in note for note in coarse.notes)
