import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import wcrisk
from tests.counterparty.books import book, thin_tails
from wcrisk.book import basel
from wcrisk.counterparty.credit_models import credit_model
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.states import even_grid
from wcrisk.io.discounts import read_discount_factors

pytestmark = thin_tails


@pytest.mark.parametrize("rho", [0, 0.2, 0.9, 0.99, 0.999999, 1])
@pytest.mark.parametrize("level", [0.5, 0.999])
def test_cells_give_back_the_pd(rho, level):
    model = CopulaModel.gaussian(np.array([0, 1e-6, 0.003, 0.4, 1]), np.full(5, float(rho)))
    grid = model.grid(level, 2)
    assert grid.masses.sum() == pytest.approx(1, abs=1e-15)
    np.testing.assert_allclose(model.cell_pd(grid) @ grid.masses, model.pd, rtol=1e-7)
    assert np.abs(grid.edges - norm.ppf(1 - level)).min() < 1e-12


def test_the_tail_holds_the_bivariate_normal_probability():
    model = CopulaModel.gaussian(np.array([0.02]), np.array([0.3]))
    grid, edge = model.grid(0.99), norm.ppf(0.01)
    in_tail = grid.masses * (grid.edges[1:] < edge + 1e-9)
    joint = multivariate_normal(cov=[[1, 0.3**0.5], [0.3**0.5, 1]]).cdf([norm.ppf(0.02), edge])
    assert model.cell_pd(grid)[0] @ in_tail == pytest.approx(joint, rel=1e-8)


def test_the_even_grid_is_the_papers():
    grid = even_grid(5)
    assert grid.nodes.ravel().tolist() == [-5, -2.5, 0, 2.5, 5]
    np.testing.assert_allclose(grid.masses, np.diff([0, *norm.cdf([-5, -2.5, 0, 2.5]), 1]))


def test_basel_correlation_is_taken_at_the_one_year_pd():
    model = credit_model(book([[1]], 0.01)[1], horizon=3)
    assert model.pd == pytest.approx(1 - 0.99**3)
    assert model.rho == pytest.approx(0.192783679)


def test_published_risk_weights():
    pds = [0.0003, 0.001, 0.005, 0.01, 0.02, 0.03]
    table = wcrisk.stress_test(*book([[1] * 6], pds, lgd=0.45), total=False).counterparties
    weights = 1250 * table["capital"] / table["ead"]
    np.testing.assert_allclose(weights, [14.44, 29.65, 69.61, 92.32, 114.86, 128.44], atol=0.01)


def test_floor_financials_and_maturity():
    def capital(pd, floor=False, **options):
        inputs = book([[1]], pd, **options)
        return wcrisk.stress_test(*inputs, total=False, pd_floor=floor).basel.capital

    def one_year(rho):
        return 1.4 * (norm.cdf((norm.ppf(0.01) + rho**0.5 * 3.0902323) / (1 - rho) ** 0.5) - 0.01)

    assert capital(0.0001) < capital(0.0001, floor=True) == pytest.approx(capital(0.0005))
    assert capital(0.01, maturity=0.5, rho=0.0) == pytest.approx(one_year(0.192783679))
    marked = capital(0.01, maturity=1, segments={"large_financial": ["yes"]})
    assert marked == pytest.approx(one_year(1.25 * 0.192783679))
    assert 0 == capital(0) == capital(1) < capital(1e-7) < capital(1e-6) < capital(3e-6)


def test_effective_epe_starts_today_never_falls_and_stops_at_maturity():
    values = [[[2, 8, 1, 1], [2, 4, 0, 0]]]
    cube = wcrisk.Exposures(values, ["a", "b"], times=[0.25, 0.5, 0.75, 2], today=[4, 0])
    np.testing.assert_allclose(basel.effective_epe(cube), [7, 3])
    np.testing.assert_allclose(basel.effective_epe(cube, [0.5] * 4), [13, 6])


def test_effective_epe_matches_ore(reference_data):
    folder = reference_data / "ore" / "book12"
    cube = wcrisk.read_exposures(folder / "netcube.csv.gz")
    ours = basel.effective_epe(cube, read_discount_factors(folder / "curves.csv.gz", cube, "EUR"))
    for name, figure in zip(cube.netting_sets, ours, strict=True):
        ore = pd.read_csv(folder / f"exposure_nettingset_{name}.csv", parse_dates=["Date"])
        years = (ore["Date"] - ore["Date"][0]).dt.days / 365
        assert figure == pytest.approx(np.diff(years.clip(upper=1)) @ ore["BaselEEE"][1:], rel=1e-6)
        # ORE's own average runs to its first date past the year, two days on.
        assert figure == pytest.approx(ore["TimeWeightedBaselEEPE"][12], rel=0.005)


def test_the_demo_book_is_seeded_and_concentrated_like_the_papers():
    exposures, counterparties = wcrisk.demo_book()
    epe = exposures.values.mean(axis=0)
    assert exposures.values.shape == (2000, 220)
    assert epe.sum() ** 2 / (epe**2).sum() == pytest.approx(31, abs=0.01)
    assert len(set(counterparties.segments["rating"])) == 6
    np.testing.assert_array_equal(exposures.values, wcrisk.demo_book()[0].values)
    assert not np.array_equal(exposures.values, wcrisk.demo_book(seed=1)[0].values)
