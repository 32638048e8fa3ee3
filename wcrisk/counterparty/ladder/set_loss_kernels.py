"""Compiled sums over one tile of losses, which is sets x scenarios."""

from typing import Any

import numpy as np

from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.kernels import in_place_kernel, vector_kernel


@in_place_kernel
def record_peaks(tile: Floats, sets: Ints, peaks: Floats, exact: Bools) -> None:
    """Set each set's peak to its largest loss, and mark that as `exact`."""
    for i in range(len(tile)):
        # Two chains of comparisons overlap in the processor.
        first = last = tile[i, 0]
        for j in range((tile.shape[1] + 1) // 2):
            first, last = max(first, tile[i, j]), max(last, tile[i, tile.shape[1] - 1 - j])
        peaks[sets[i]], exact[sets[i]] = max(first, last), True


@vector_kernel
def add_counts(
    sets: Ints,
    tile: Floats,
    masses: Floats,
    low: float,
    scale: float,
    pivot: float,
    bins: Floats,
    by_set: Floats,
    above: Any,
) -> None:
    """Add the losses above `low` to a histogram, and each set's chance and excess at `pivot`."""
    for i in range(sets.size):
        chance = excess = 0.0
        for j in range(tile.shape[1]):
            chance += masses[i, j] * (tile[i, j] > pivot)
            excess += masses[i, j] * max(tile[i, j] - pivot, 0.0)
        by_set[sets[i], 0] += chance
        by_set[sets[i], 1] += excess
        # Listing the losses above `low` first avoids a branch that cannot be predicted.
        count = 0
        for j in range(tile.shape[1]):
            above[count] = j
            count += tile[i, j] > low
        for at in range(count):
            j = above[at]
            position = np.uint64(min((tile[i, j] - low) * scale, len(bins) - 1))
            bins[position, 0] += masses[i, j]
            bins[position, 1] += masses[i, j] * tile[i, j]


@in_place_kernel
def add_tail(
    sets: Ints,
    rows: Ints,
    tile: Floats,
    masses: Floats,
    floor: float,
    bins: tuple[float, float, Floats],
    members: tuple[Ints, Ints, Floats],
    losses: Floats,
    step: float,
    carried: float,
    by_scenario: Floats,
    by_set: Floats,
    by_name: Floats,
) -> float:
    """Add up the tail, which holds a share of each bin. Returns the mass that is carried on.

    Splitting a loss by name is dear, so masses below `step` are carried on until they make one.
    """
    (low, scale, shares), (starts, names, parts) = bins, members
    for i in range(sets.size):
        for j in range(rows.size):
            if tile[i, j] <= floor:
                continue
            mass = masses[i, j] * shares[int(min((tile[i, j] - low) * scale, shares.size - 1))]
            by_scenario[0, rows[j]] += mass
            by_scenario[1, rows[j]] += mass * tile[i, j]
            by_set[sets[i]] += mass
            if mass < step:
                carried += mass
                if carried < step:
                    continue
                carried, mass = carried - step, step
            for entry in range(starts[sets[i]], starts[sets[i] + 1]):
                by_name[names[entry]] += mass * parts[entry] * losses[rows[j], names[entry]]
    return carried


@vector_kernel
def add_by_pattern(
    sets: Ints, rows: Ints, amounts: Floats, weights: Floats, patterns: Ints, costs: Floats
) -> None:
    """Add each amount, times its set's weights, to the `costs` of the states of its pattern."""
    width = weights.shape[1]
    for j in range(rows.size):
        for i in range(sets.size):
            if amounts[i, j] > 0:
                states, given = costs[rows[j], patterns[sets[i]] * width :], weights[sets[i]]
                for n in range(width):
                    states[n] += amounts[i, j] * given[n]


@vector_kernel
def masses_by_pattern(
    sets: Ints, rows: Ints, wanted: Floats, weights: Floats, patterns: Ints, coupling: Floats
) -> Floats:
    """Return the probability of each set and scenario for which `wanted` is above 0."""
    masses, width = np.zeros(wanted.shape), weights.shape[1]
    for j in range(rows.size):
        for i in range(sets.size):
            if wanted[i, j] > 0:
                states, given = coupling[rows[j], patterns[sets[i]] * width :], weights[sets[i]]
                mass = 0.0
                for n in range(width):
                    mass += states[n] * given[n]
                masses[i, j] = mass
    return masses
