"""What the copulas with factor loadings share: validation, labels and the latent correlation."""

import copy
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints, read_only
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.copulas.base import Copula, labelled
from wcrisk.credit.copulas.factor_model import LEAST_SCALE

# A sum of squared loadings this close to 1 is 1, rounded.
_ROUNDING = 4e-15


@dataclass(frozen=True, eq=False, repr=False)
class Loaded(Copula):
    """A copula of the variables ``loadings @ Y + sqrt(1 - |loadings|^2) * noise``."""

    loadings: Any

    def __post_init__(self) -> None:
        given = self.loadings
        if isinstance(given, Mapping):
            import pandas as pd

            given = pd.DataFrame.from_dict(dict(given), orient="index")
            given = given[0] if given.shape[1] == 1 else given
        values = np.array(checks.finite(given, "loadings"))
        if values.ndim == 2 and np.asarray(given).dtype == np.float32:
            # Single precision can lengthen a row of length 1.
            lengths = np.linalg.norm(values, axis=1, keepdims=True)
            values /= np.where(np.abs(lengths - 1) < 1e-6, lengths, 1.0)
        if values.ndim > 2:
            raise InputError(
                f"loadings must be a number, (names,) or (names, factors), not {values.shape}."
            )
        if values.ndim < 2:
            checks.refuse(np.abs(values) > 1, values, "loadings", "lie between -1 and 1")
        elif (squares := np.square(values).sum(axis=1)).max() > 1 + _ROUNDING:
            worst = int(squares.argmax())
            raise InputError(
                f"The squares of a name's loadings must sum to at most 1, but row {worst} has "
                f"{squares[worst]:.12g}. For a correlation matrix, use from_correlation."
            )
        assign(self, _names=checks.labels(given), loadings=read_only(values))

    def __repr__(self) -> str:
        shape = self.loadings.shape
        shown = f"<{' x '.join(map(str, shape))} loadings>" if self.loadings.size > 6 else None
        others = [f", {f.name}={getattr(self, f.name):g}" for f in dataclasses.fields(self)[1:]]
        return f"{type(self).__name__}({shown or self.loadings.tolist()}{''.join(others)})"

    @property
    def size(self) -> int | None:
        """The number of names, or None if one loading serves any number."""
        return len(self.loadings) if self.loadings.ndim else None

    @property
    def names(self) -> Any:
        """The pandas labels of the names, or None."""
        return vars(self)["_names"]

    @property
    def correlation(self) -> Any:
        """The correlation of the latent variables: a float for one loading, else d x d."""
        rows = self.loading_rows(self.size or 2)
        return self._pairwise(np.clip(rows @ rows.T, -1.0, 1.0))

    def for_names(self, size: int, names: Any = None) -> Self:
        """Return the copula with one row of loadings a name, in the order of `names`."""
        values = self.loading_rows(size)
        if names is not None and self.names is not None:
            import pandas as pd

            frame = pd.DataFrame(values, self.names)
            values = checks.align(frame, pd.Index(names), "the copula", "the names").to_numpy()
        result = copy.copy(self)
        values = np.array(values if self.loadings.ndim == 2 else values[:, 0])
        assign(result, loadings=read_only(values))
        if names is not None and self.names is not None:
            assign(result, _names=pd.Index(names))
        return result

    def reordered(self, positions: Ints) -> Self:
        """Return the copula of the names at these `positions`, without labels."""
        return dataclasses.replace(self, loadings=self.loadings[positions])

    def survival(self) -> Self:
        """Return the copula itself, which is its own mirror image."""
        return self

    def loading_rows(self, size: int) -> Floats:
        """Return the loadings as (size, factors)."""
        if self.size is None:
            return np.full((size, 1), float(self.loadings))
        if size != self.size:
            raise InputError(
                f"The copula has loadings for {self.size} names, but there are {size}. "
                "Give one a name, or a single number for all."
            )
        rows: Floats = self.loadings.reshape(size, -1)
        return rows

    def _pairwise(self, matrix: Floats) -> Any:
        """Present a matrix over pairs of names, which is 2 x 2 for a single loading."""
        if self.size is None:
            return float(matrix[0, 1])
        np.fill_diagonal(matrix, 1.0)
        return labelled(matrix, self.names, self.names)


def noise_scales(rows: Floats) -> Floats:
    """Return ``sqrt(1 - |loadings|^2)`` for each row, never quite 0."""
    if rows.shape[1] == 1:
        rest = (1 - rows[:, 0]) * (1 + rows[:, 0])
    else:
        rest = 1 - np.square(rows).sum(axis=1)
        rest[rest < _ROUNDING] = 0.0
    return np.maximum(np.sqrt(rest), LEAST_SCALE)
