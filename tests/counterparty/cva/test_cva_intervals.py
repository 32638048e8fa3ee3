import numpy as np
import pytest
from scipy.stats import norm

from tests.counterparty.books import thin_tails
from tests.counterparty.cva.cubes import TIMES, cube, losses, one_name
from wcrisk import Counterparties, Exposures, cva_bounds
from wcrisk.counterparty.cva.capped import CappedDefault
from wcrisk.counterparty.cva.hull_white import HullWhite
from wcrisk.counterparty.cva.result import HullWhiteSlope
from wcrisk.credit.capped import Ranking

pytestmark = thin_tails
EXPOSURES = cube(paths=400)
LOSS = np.pad(losses(EXPOSURES), ((0, 0), (0, 1)))
DATES = np.diff(-np.expm1(-0.1 * TIMES), prepend=0, append=1)
MODELS = {
    "hull_white": lambda p: HullWhite(
        EXPOSURES.values[:, 0], TIMES, p, DATES, HullWhiteSlope(0.7, per_deviation=True)
    ).cva(LOSS),
    "gaussian": lambda p: CappedDefault(DATES, 0.6).gaussian(LOSS, Ranking.of(LOSS @ DATES, p)),
    "capped": lambda p: CappedDefault(DATES, 0.6).bound(LOSS, p, -1),
}


@pytest.mark.parametrize(
    ("model", "tolerance"), [("hull_white", 1e-5), ("gaussian", 0.02), ("capped", 0.02)]
)
def test_slopes_are_the_derivatives_in_the_weights(model, tolerance):
    size = LOSS @ DATES
    weights, move = EXPOSURES.weights, 1e-5 * (size - size.mean()) / size.std()
    change = (MODELS[model](weights + move).value - MODELS[model](weights - move).value) / 2
    assert MODELS[model](weights).slopes @ move == pytest.approx(change, rel=tolerance)


def test_intervals_cover_the_figures_of_many_more_paths():
    # With about two paths to each date's probability, the worst case is well short of its limit.
    times = np.arange(1, 9) / 2

    def run(seed, paths):
        values = np.random.default_rng(seed).normal(size=(paths, 1, 8)).cumsum(axis=2) * (5 - times)
        return cva_bounds(
            Exposures(values, ["A"], times=times), Counterparties(["A"], 0.02, 1)
        ).total

    truth, runs = run(999, 40_000).figures(), [run(seed, 200) for seed in range(100)]
    assert np.mean([part.worst < truth["worst"] for part in runs]) > 0.6
    for key in ("independent", "capped_best", "capped_worst", "gaussian", "worst"):
        low, high = np.transpose([part.interval[key] for part in runs])
        assert np.mean((low <= truth[key]) & (truth[key] <= high)) >= 0.9
        spread = np.std([part.figures()[key] for part in runs])
        assert np.median(high - low) < (8 if key == "worst" else 5) * spread


def test_the_interval_reaches_a_tail_that_is_rarer_than_one_path():
    # With independent dates, endless paths give each date's default the top of a normal law.
    times, credit = np.arange(1, 41) / 4, Counterparties(["A"], 0.001, 1)
    dates = np.diff(-np.expm1(-0.001 * times), prepend=0)
    truth = norm.pdf(norm.ppf(dates)).sum()
    for seed in range(10):
        values = np.random.default_rng(seed).normal(size=(200, 1, 40))
        found = cva_bounds(Exposures(values, ["A"], times=times), credit, 0).total
        assert found.worst < 0.8 * truth < truth < found.interval["worst"][1] < 1.5 * truth


def test_a_figure_on_a_handful_of_paths_has_no_interval():
    exposures = cube(paths=200)
    found = cva_bounds(exposures, one_name(exposures, 0.002), hull_white=[1e-3, 1e3]).total
    assert found.interval.keys() == found.figures().keys()
    missing = {key for key, ends in found.interval.items() if ends is None}
    assert missing == {"best", "worst", "hull_white_2"}


def test_the_drivers_add_up_and_name_the_paths():
    # The first date's 10% goes to path "c" and the second's 20% to "a".
    values = np.array([[1.0, 8], [2, 3], [9, 4], [0, 0]])[:, None]
    exposures = Exposures(values, ["A"], times=[1, 2], scenarios=list("abcd"))
    credit = Counterparties(["A"], [-np.log([0.9, 0.7 / 0.9])], 1, tenors=[1, 2])
    drivers = cva_bounds(exposures, credit).total.drivers
    assert drivers.worst_by_date == pytest.approx([0.9, 1.6])
    assert drivers.independent_by_date == pytest.approx([0.3, 0.75])
    assert drivers.paths == ("a", "c")
    assert [*drivers.path_amounts, *drivers.path_times] == pytest.approx([1.6, 0.9, 2, 1])
