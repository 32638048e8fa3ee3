"""Independent batches of points, and the mean and standard error that follow from them.

The points of a stratified or Sobol batch are not independent, so their spread says nothing about
the error. The batches are, so the error comes from the spread of the batch means. Pseudo-random
points are batches of one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.threads import map_blocks
from wcrisk.numerics.random_points import (
    block_generator,
    inside,
    sobol_digits,
    sobol_points,
    uniforms,
)

# Enough batches to know the standard error to 9%.
_BATCHES = 64
# A block holds 2 MB of points, and few enough paths that a usual run has several for its threads.
_BLOCK_CELLS = 1 << 18
_LARGEST_BLOCK = 1 << 14
# Standard errors beyond which a probability is not credible.
_CREDIBLE = 6


@dataclass(frozen=True)
class Design:
    """How many paths to draw, from which stream, and how evenly to spread them."""

    paths: int
    seed: np.random.SeedSequence
    sobol: bool = False
    stratified: bool = False


@dataclass(frozen=True, eq=False)
class PathBlock:
    """Whole batches that are drawn together, from a stream of their own."""

    sizes: Ints
    rng: np.random.Generator
    dimension: int
    stratified: bool
    sobol: Ints | None

    @property
    def paths(self) -> int:
        """The number of paths in the block."""
        return int(self.sizes.sum())

    def uniforms(self) -> Floats:
        """Return points (paths, dimension). Stratification applies to the first coordinate."""
        if self.sobol is not None:
            batches = [sobol_points(self.sobol[:size], self.rng, shift=True) for size in self.sizes]
            points = np.concatenate(batches)
        else:
            points = uniforms(self.paths, self.dimension, self.rng)
            if not self.stratified:
                return points
            starts = np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes)
            slices = np.arange(self.paths) - starts
            points[:, 0] = (slices + points[:, 0]) / self.sizes.repeat(self.sizes)
        # With fixed slices, a jump near the edge of one can be missed by every batch alike, and
        # their spread would hide the error. So each batch turns its slices by a random amount.
        turns = self.rng.random(self.sizes.size).repeat(self.sizes)
        points[:, 0] = inside((points[:, 0] + turns) % 1)
        return points


@dataclass(frozen=True, eq=False)
class PathMeans:
    """Mean legs (legs, columns), and for each column the value's standard error.

    `hits` is the effective number of paths behind that error, ``sum(w^2)^2 / sum(w^4)``, where w
    weighs the paths on which the event of interest happened. `most_chance` is the mean of w plus
    six standard errors: the highest probability of that event that the paths leave credible.
    """

    legs: Floats
    error: Floats
    hits: Floats
    most_chance: Floats


def estimate(
    design: Design,
    dimension: int,
    signs: Floats,
    draw: Callable[[PathBlock], tuple[Floats, Floats]],
    columns: int = 0,
) -> PathMeans:
    """Average ``draw(block)``: legs (legs, paths, columns) and hits' weights (paths, columns).

    The value is ``signs @ legs``. `dimension` is the count of uniforms that a path needs. Blocks
    are smaller if a path has more `columns` than that.
    """
    block_paths = min(
        1 << max(_BLOCK_CELLS // max(dimension, columns), 16).bit_length() - 1, _LARGEST_BLOCK
    )
    batches = design.paths
    if design.sobol or design.stratified:
        batches = min(design.paths, max(_BATCHES, -(-design.paths // block_paths)))
    size, longer = divmod(design.paths, batches)
    digits = None
    if design.sobol:
        digits = sobol_digits(size + 1, dimension, np.random.default_rng(design.seed))

    def work(start: int, stop: int) -> tuple[int, Floats, Floats, Floats]:
        sizes = size + (np.arange(start, stop) < longer)
        rng = block_generator(design.seed, start)
        legs, weights = draw(PathBlock(sizes, rng, dimension, design.stratified, digits))
        if batches < design.paths:
            legs = np.add.reduceat(legs, np.cumsum(sizes) - sizes, axis=1) / sizes[:, None]
        values = np.einsum("l,lpc->pc", signs, legs)
        squares = np.square(weights)
        sums = np.stack([power.sum(axis=0) for power in (weights, squares, np.square(squares))])
        return stop - start, legs.mean(axis=1), values.var(axis=0), sums

    parts = map_blocks(work, batches, max(1, block_paths // size))
    counts, means, variances, sums = (np.array(column) for column in zip(*parts, strict=True))
    legs = np.average(means, axis=0, weights=counts)
    between = np.square(np.einsum("l,blc->bc", signs, means - legs))
    variance = np.average(variances + between, axis=0, weights=counts) / (batches - 1)
    first, second, fourth = sums.sum(axis=0)
    deviation = np.sqrt(np.maximum(second - first**2 / design.paths, 0.0))
    most = (first + _CREDIBLE * deviation) / design.paths
    return PathMeans(legs, np.sqrt(variance), second**2 / np.maximum(fourth, 1e-300), most)
