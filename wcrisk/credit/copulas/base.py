"""What every copula offers, and the survival version of one."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.core.labels import as_labelled, per_name
from wcrisk.core.limits import require_memory
from wcrisk.credit.copulas.factor_model import FactorModel
from wcrisk.numerics.random_points import seed_sequence, sobol_digits, sobol_points, uniforms

# A sample is drawn in blocks of 2 MB, which bounds its work arrays.
_SAMPLE_CELLS = 1 << 18


class Copula(ABC):
    """The joint law of uniform variables, one a name. A small variable is an early default.

    Every pricer and credit model sees a copula through two methods: `for_names` matches it to a
    list of names, and `factor_model` gives the factors that make those names independent. To add
    a family, subclass `FrailtyCopula`, which supplies both.
    """

    @property
    def size(self) -> int | None:
        """The number of names, or None if the copula fits any number."""
        return None

    @property
    def names(self) -> Any:
        """The pandas labels of the names, or None."""
        return None

    @property
    @abstractmethod
    def tau(self) -> Any:
        """Kendall's tau: a float if one parameter serves all names, else a d x d matrix."""

    @property
    @abstractmethod
    def associated(self) -> bool:
        """Whether increasing functions of the variables are known never to covary negatively."""

    @abstractmethod
    def factor_model(self, size: int) -> FactorModel:
        """Return the factor form for `size` names, which the pricers work on."""

    def for_names(self, size: int, names: Any = None) -> "Copula":
        """Return the copula for `size` names, in the order of the labels `names`."""
        return self

    def reordered(self, positions: Ints) -> "Copula":
        """Return the copula of the names at these `positions`, without labels."""
        return self

    def survival(self) -> "Copula":
        """Return the mirror image: the copula of ``1 - U``."""
        return Survival(self)

    def cdf(self, u: ArrayLike) -> Any:
        """Return ``P(U <= u)``.

        Parameters
        ----------
        u : array (d,) or (points, d)
            Probabilities. The labels of a Series, or a DataFrame's columns, are matched by name.

        Returns
        -------
        float, or one value a point
            Exact for an Archimedean copula, and within 1e-10 (relative) or 1e-20 by quadrature.
            With too many factors for that, or several that leave a name almost no noise, within
            about 1e-5 (absolute) by Genz's method.
        """
        points = checks.finite(u, "u")
        if points.ndim not in (1, 2):
            raise InputError(f"u must be (d,) or (points, d), but its shape is {points.shape}.")
        checks.refuse((points < 0) | (points > 1), points, "u", "lie between 0 and 1")
        copula = self.for_names(points.shape[-1], checks.labels(u, points.ndim - 1))
        rows = np.atleast_2d(points)
        # The Fréchet bounds hold exactly, whatever the rounding.
        lowest = np.minimum(np.maximum(1 - (1 - rows).sum(axis=1), 0.0), rows.min(axis=1))
        values = np.clip(copula._cdf(rows), lowest, rows.min(axis=1))
        if points.ndim == 1:
            return float(values[0])
        return labelled(values, checks.labels(u))

    def sample(
        self, paths: int, size: int | None = None, *, seed: int | None = None, sobol: bool = False
    ) -> Any:
        """Draw from the copula.

        Parameters
        ----------
        paths : int
            The number of draws.
        size : int, optional
            The number of names: the copula's own by default, or 2 if it fits any number.
        seed : int, optional
        sobol : bool
            Use scrambled Sobol points, which are most even when `paths` is a power of two.

        Returns
        -------
        array (paths, size), or a DataFrame if the names have labels
        """
        paths = checks.count(paths, "paths")
        size = (self.size or 2) if size is None else checks.count(size, "size")
        model = self.for_names(size).factor_model(size)
        width, sobol = model.dimension + size, checks.flag(sobol, "sobol")
        needed = 8.0 * paths * (3 * width if sobol else size)
        require_memory(needed, f"A sample of {paths:,} paths", "Draw fewer at a time.")
        rng = np.random.default_rng(seed_sequence(seed))
        digits = sobol_digits(paths, width, rng) if sobol else None
        draws, block = np.empty((paths, size)), max(1, _SAMPLE_CELLS // size)
        for start in range(0, paths, block):
            part = slice(start, start + block)
            if digits is None:
                points = uniforms(len(draws[part]), width, rng)
            else:
                points = sobol_points(digits[part], rng)
            factors = model.factors_from_normals(special.ndtri(points[:, : model.dimension]))
            noise = points[:, model.dimension :]
            draws[part] = model.variables(*factors, noise, 1 - noise)[0]
        return labelled(draws, None, self.names)

    def _cdf(self, u: Floats) -> Floats:
        model = self.factor_model(u.shape[1])
        values, _ = model.expect(
            u, 1 - u, lambda rule: model.conditional(rule)[0].prod(axis=0)[None], 1e-10, 1e-20
        )
        return values[:, 0]


@dataclass(frozen=True, repr=False)
class Survival(Copula):
    """The copula of ``1 - U``, where U follows `copula`. It swaps the two tails."""

    copula: Copula

    def __repr__(self) -> str:
        return f"{self.copula!r}.survival()"

    @property
    def tau(self) -> Any:
        """Kendall's tau, which the mirror image shares."""
        return self.copula.tau

    @property
    def associated(self) -> bool:
        """Whether the variables are associated, which the mirror image shares."""
        return self.copula.associated

    def factor_model(self, size: int) -> FactorModel:
        """Return the factor form for `size` names."""
        return dataclasses.replace(self.copula.factor_model(size), mirrored=True)

    def survival(self) -> Copula:
        """Return the copula that this one mirrors."""
        return self.copula


def require_copula(copula: Any) -> Copula:
    """Return `copula` if it is one."""
    if not isinstance(copula, Copula):
        raise InputError(
            f"copula must be a copula such as pricing.Gaussian(0.5), but it is {copula!r}."
        )
    return copula


def named_columns(copula: Any, **columns: Any) -> tuple[list[Floats], Copula, Any]:
    """Return the columns and the copula in the order of the first labels found, and those."""
    given = {k: as_labelled(v) for k, v in columns.items()}
    labels = [*map(checks.labels, given.values()), require_copula(copula).names]
    names = next((index for index in labels if index is not None), None)
    sizes = [copula.size or 1, *(checks.floats(v, k).size for k, v in given.items())]
    size = int(np.max(sizes)) if names is None else len(names)
    values = [per_name(column, name, size, names) for name, column in given.items()]
    return values, copula.for_names(size, names), names


def labelled(values: Floats, index: Any, columns: Any = None) -> Any:
    """Return `values` as a Series or DataFrame if there are labels, else as they are."""
    if index is None and columns is None:
        return values
    import pandas as pd

    return pd.Series(values, index) if values.ndim == 1 else pd.DataFrame(values, index, columns)
