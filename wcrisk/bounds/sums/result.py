"""The result of a bound on a sum."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcrisk.bounds.sums.rearrangement import Arrangement
from wcrisk.core import charts, checks
from wcrisk.core.limits import require_memory
from wcrisk.measures import Measure

_PLOT_POINTS = 400


@dataclass(frozen=True, eq=False, repr=False)
class SumBound:
    """The worst or best value of a measure of a sum, over every dependence between its terms.

    The true bound lies between `value` and `limit`.

    Attributes
    ----------
    value : float
        A joint law with exactly the given margins does at least this badly (or, for a best case,
        this well). `sample` draws from it.
    limit : float
        No joint law passes this figure.
    gap : float
        The distance from `value` to `limit`, relative to the larger of the two in size. Where gains
        and losses cancel, it is relative to the typical sum of the absolute terms.
    measure : Mean, VaR, CVaR or Spectral
        What was bounded.
    side : {"worst", "best"}
        Which end of the range this is.
    infinite_means : tuple
        The labels or positions of the margins whose infinite mean makes `value` infinite.
    """

    value: float
    limit: float
    gap: float
    measure: Measure
    side: str
    infinite_means: tuple[Hashable, ...]
    _arrangement: Arrangement

    def __repr__(self) -> str:
        figures = f"value={self.value:.10g}, limit={self.limit:.10g}, gap={self.gap:.1e}"
        if self.infinite_means:
            names = checks.listing(self.infinite_means, most=5)
            figures = f"value={self.value}, infinite mean of margin {names}"
        return f"SumBound({self.side} {self.measure}: {figures})"

    def summary(self) -> Any:
        """Return the figures as a DataFrame of one row."""
        import pandas as pd

        figures = {"value": self.value, "limit": self.limit, "gap": self.gap}
        return pd.DataFrame(figures, index=[f"{self.side} {self.measure}"])

    def sample(self, paths: int, *, seed: int | None = None) -> Any:
        """Return draws from the joint law behind `value`, with a column for each margin."""
        import pandas as pd

        paths, labels = checks.count(paths, "paths"), self._arrangement.risks.labels
        seed = None if seed is None else checks.count(seed, "seed", minimum=0)
        what = f"A sample of {paths:,} draws of {len(labels):,} margins"
        require_memory(32.0 * paths * len(labels), what, "Draw fewer at a time.")
        draws = self._arrangement.draw(paths, np.random.default_rng(seed))
        return pd.DataFrame(draws, columns=list(labels))

    def plot(self, paths: int = 50_000, *, seed: int | None = 0) -> Any:
        """Return a plotly figure of the sum's tail under that law, and under independence.

        Both curves are simulated, so they end where the `paths` run out.
        """
        draws = self.sample(paths, seed=seed).to_numpy()
        apart = np.random.default_rng(seed).permuted(draws, axis=0)
        ranks = np.unique(np.geomspace(1, len(draws), _PLOT_POINTS).round().astype(np.int64))
        title = f"The sum under the {self.side} case for {self.measure}"
        figure = charts.figure(title, "Sum", "Probability of at least this")
        side_colour = charts.WORST if self.side == "worst" else charts.BEST
        for name, terms, colour in (
            (f"{self.side.capitalize()} case", draws, side_colour),
            ("Independent", apart, charts.INDEPENDENT),
        ):
            sums = np.sort(terms.sum(axis=1))[-ranks]
            figure.add_scatter(x=sums, y=ranks / len(draws), name=name, line_color=colour)
        return figure.update_yaxes(type="log", exponentformat="power")
