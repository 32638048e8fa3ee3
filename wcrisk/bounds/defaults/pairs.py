"""The pairs of a universe of names that can be likeliest to default together."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wcrisk.bounds.defaults.joint import joint_default
from wcrisk.bounds.defaults.matrix import joint_default_matrix
from wcrisk.bounds.defaults.prior import prior_default
from wcrisk.core import json_results
from wcrisk.core.documented import Documented
from wcrisk.core.files import write_text
from wcrisk.core.progress import task


@dataclass(frozen=True)
class Pair:
    """Two names, the bound on their joint default, and the range of each one's going first."""

    names: tuple[str, str]
    joint: float
    prior: Mapping[str, Mapping[str, float]]


@dataclass(frozen=True, eq=False)
class LikeliestPairs(Documented):
    """What ``wcrisk joint-default`` finds. `all_names` bounds their default at one instant."""

    _kind = "joint-default"
    _document_module = "wcrisk.report.joint_default"

    horizon: float | None
    window: float
    all_names: float
    pairs: Sequence[Pair]
    matrix: pd.DataFrame = field(metadata={"stored": False})
    notes: tuple[str, ...] = ()

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the result as JSON text, in which the matrix is keyed by name on both sides."""
        content = json_results.to_dict(self, self._kind) | {"matrix": self.matrix.to_dict()}
        text = json.dumps(content, indent=2, allow_nan=False) + "\n"
        if path is not None:
            write_text(path, text)
        return text


@task("Bounding every pair")
def likeliest_pairs(
    margins: Mapping[str, Any], horizon: float | None, window: float, top: int
) -> LikeliestPairs:
    """Bound every pair's joint default, and the order of default in the `top` likeliest pairs."""
    matrix = joint_default_matrix(margins, horizon, window=window)
    together = joint_default(margins, horizon=horizon)
    rows, columns = np.triu_indices(len(matrix), 1)
    values, pairs = matrix.to_numpy()[rows, columns], []
    for pair in np.argsort(-values, kind="stable")[:top]:
        names, priors = (matrix.index[rows[pair]], matrix.index[columns[pair]]), {}
        for early, late in (names, names[::-1]):
            prior = prior_default(margins[late], margins[early], horizon)
            priors[early] = {key: getattr(prior, key) for key in ("lower", "independent", "upper")}
        pairs.append(Pair(names, float(values[pair]), priors))
    return LikeliestPairs(together.horizon, window, together.value, pairs, matrix)
