"""The importance sampling of total loss, beside plain simulation.

Run with ``python -m benchmarks.stress``. The book is simulated.
"""

import numpy as np
from scipy.special import ndtri

import wcrisk
from benchmarks.timing import print_header, print_row
from wcrisk.book.matching import match
from wcrisk.counterparty.book import Book

LEVEL, PLAIN_PATHS, PATHS = 0.999, 1_000_000, 10_000


def plain_losses(book: Book, seed: int) -> np.ndarray:
    """Simulate total loss under independence, with no importance sampling."""
    random, (pds, rho), blocks = np.random.default_rng(seed), (book.model.pd, book.model.rho), []
    for _ in range(PLAIN_PATHS // 10_000):
        worth = np.sqrt(1 - rho) * random.standard_normal((10_000, pds.size))
        worth += np.sqrt(rho) * random.standard_normal((10_000, 1))
        scenario = random.integers(len(book.losses), size=10_000)
        blocks.append(np.sum(book.losses[scenario], axis=1, where=worth < ndtri(pds)))
    return np.concatenate(blocks)


def variances(label: str, exposures: wcrisk.Exposures, credit: wcrisk.Counterparties) -> None:
    """Print both estimators' standard errors at equal paths, after checking that they agree."""
    losses = plain_losses(Book.of(match(exposures, credit)), seed=1)
    excess = np.maximum(losses - wcrisk.VaR(LEVEL)(losses), 0) / (1 - LEVEL)
    ours = wcrisk.total_loss(exposures, credit, level=LEVEL, paths=PATHS).cvar
    doubt = np.hypot(ours.standard_error, excess.std() / np.sqrt(PLAIN_PATHS))
    if abs(wcrisk.CVaR(LEVEL)(losses) - ours.value) > 4 * doubt:
        raise SystemExit(f"{label}: the two estimates disagree")
    plain = excess.std() / np.sqrt(PATHS)
    errors = (f"{error / ours.value:.2%}" for error in (plain, ours.standard_error))
    print_row(label, *errors, f"{(plain / ours.standard_error) ** 2:,.0f}x")


def main() -> None:
    """Print the table."""
    exposures, credit = wcrisk.demo_book()
    at_epe = wcrisk.Exposures(exposures.values.mean(axis=0, keepdims=True), credit.names)
    title = f"Total CVaR at 99.9%, {PATHS:,} paths"
    print_header(title, "Standard error, plain", "Ours", "Variance ratio")
    variances("Exposures at EPE", at_epe, credit)
    variances("Independent", exposures, credit)


if __name__ == "__main__":
    main()
