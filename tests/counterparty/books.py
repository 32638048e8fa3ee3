"""Small books, and plain formulas for them that share no code with the stress test."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

import wcrisk

thin_tails = pytest.mark.filterwarnings("ignore::wcrisk.WcriskWarning")


def book(values, pd, rho=None, lgd=1.0, weights=None, **options):
    values = np.atleast_2d(np.asarray(values, dtype=float))
    names = [f"N{k}" for k in range(values.shape[1])]
    with np.errstate(divide="ignore"):
        hazards = -np.log1p(-np.asarray(pd, dtype=float))
    return (
        wcrisk.Exposures(values, names, weights=weights),
        wcrisk.Counterparties(names, hazards, lgd, rho=rho, **options),
    )


def random_inputs(seed, scenarios=6, names=4):
    """Exposures, PDs and correlations."""
    rng = np.random.default_rng(seed)
    values = rng.lognormal(sigma=0.7, size=(scenarios, names)) * rng.lognormal(size=(scenarios, 1))
    return values, 10 ** rng.uniform(-2.7, -1, names), rng.uniform(0.05, 0.5, names)


def conditional(pd, rho, z):
    pd, rho = np.asarray(pd)[:, None], np.asarray(rho)[:, None]
    return norm.cdf((norm.ppf(pd) - np.sqrt(rho) * z) / np.sqrt(1 - rho))


def midpoints(cells):
    edges = np.linspace(-7, 7, cells + 1)
    masses = np.diff(norm.cdf(edges))
    return (edges[1:] + edges[:-1]) / 2, masses / masses.sum()


def all_defaults(values, pd, rho, z):
    """The loss of each scenario and set, and the chance of each set at each state."""
    sets = np.array(list(itertools.product([0, 1], repeat=len(pd))))
    pds = conditional(pd, rho, z)
    return values @ sets.T, np.where(sets[:, :, None], pds, 1 - pds).prod(axis=1)


def cube(values, pd, rho=None, times=None, **options):
    """A book of values by scenario, name and date, which are evenly spaced over a year."""
    values = np.asarray(values, dtype=float)
    table, counterparties = book(values[:, :, 0], pd, rho, **options)
    times = np.arange(1, values.shape[2] + 1) / values.shape[2] if times is None else times
    return wcrisk.Exposures(values, table.netting_sets, times=times), counterparties


def date_chances(pd, times):
    """The law of each name's date given its default by the last of `times`, at a flat hazard."""
    below = 1 - (1 - np.asarray(pd)[:, None]) ** np.asarray(times)
    return np.diff(below / below[:, -1:], prepend=0.0)


def hot_sectors(height):
    """Ten sectors of ten names. In each scenario, one sector's exposures are `height` and not 1."""
    sectors = np.arange(100) // 10
    values = np.where(sectors == np.arange(10)[:, None], height, 1.0)
    exposures, names = book(values, 0.01, 0.25, segments={"sector": sectors})
    return exposures, names, wcrisk.pricing.Gaussian(wcrisk.sector_loadings(names, "sector", 0.3))
