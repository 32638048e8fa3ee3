"""Check the CVaR figures of a stress test from its evidence pack. This needs NumPy alone.

    python check.py [FOLDER]

A rung lets the market scenario m be coupled in any way with a credit state S. Given S, the credit
outcome has a stated law, and the loss L adds up the scenario's losses of the outcome's events.
For any threshold t and any prices f >= 0, no coupling has a CVaR above the limit

    t + (E f[m] + E max over m of (c(m, S) - f[m])) / (1 - level),

where c(m, S) = E[max(L - t, 0) | m, S]. The rung's worst case therefore lies between the CVaR of
the stored coupling and this limit. Both are computed here, and compared with result.json.
"""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

Arrays = Mapping[str, Any]
Part = tuple[slice, Any, Any]

# The law of the outcomes is stored in single precision, and losses are counted in so many bins.
TOLERANCE, BINS = 2e-5, 1 << 14
# Outcomes, and states, that are held at a time.
BLOCK = 256
PASSED = """PASSED. On the stored losses, outcomes and states, each rung's worst CVaR is proved
to lie between what is attained and the limit. What is sampled stands for the credit
model only within its sampling error. Not checked: VaR, and that those arrays follow
from the input files. `wcrisk verify` repeats the run from the files."""


def costs_and_losses(proof: Arrays, value: float) -> Iterator[Part]:
    """Yield some states, their costs c(m, S), and their part of the coupling's law of the loss.

    That law is the probability and first moment of each bin, up to twice the stated `value`.
    Outcome s has the chance ``law[s, n]`` in the state ``pattern[s] * N + n``, and in no other.
    """
    losses, pattern, starts = proof["losses"], proof["pattern"], proof["starts"]
    width = proof["law"].shape[1]
    step, count = max(BLOCK // width, 1), len(proof["state_masses"]) // width
    for first in range(0, count, step):
        states = slice(first * width, min(first + step, count) * width)
        coupling, costs = np.zeros((2, states.stop - states.start, len(losses)))
        place = proof["coupling_states"] - states.start
        own = (place >= 0) & (place < len(costs))
        np.add.at(coupling, (place[own], proof["coupling_scenarios"][own]), proof["coupling"][own])
        bins, outcomes = np.zeros((2, BINS + 1)), np.flatnonzero(pattern // step == first // step)
        for rows in np.array_split(outcomes, 1 + len(outcomes) // BLOCK):
            law = np.zeros((len(rows), len(costs) // width, width))
            law[np.arange(len(rows)), pattern[rows] - first] = proof["law"][rows]
            law, events = law.reshape(len(rows), len(costs)), np.zeros((len(rows), losses.shape[1]))
            for row, start, stop in zip(events, starts[rows], starts[rows + 1], strict=True):
                np.add.at(row, proof["events"][start:stop], proof["shares"][start:stop])
            loss = events @ losses.T
            costs += law.T @ np.maximum(loss - proof["threshold"], 0.0)
            # Leaving out the losses that are far from the tail can only lower the CVaR.
            large = loss > proof["threshold"] / 2
            loss, masses = loss[large], (law @ coupling)[large]
            index = np.minimum(loss * (BINS / (2 * value or 1.0)), BINS).astype(int)
            bins += [np.bincount(index, each, BINS + 1) for each in (masses, masses * loss)]
        yield states, costs, bins


def cvar(bins: Any, tail: float) -> float:
    """Return the mean of the largest losses of probability `tail`. Binning can only lower it."""
    masses, moments = bins[:, ::-1]
    taken = np.clip(tail - (np.cumsum(masses) - masses), 0.0, masses)
    return float(taken @ (moments / np.maximum(masses, 1e-300))) / tail


def bounds(proof: Arrays, tail: float, parts: Iterable[Part]) -> tuple[float, float]:
    """Return the CVaR that the coupling attains, and the limit."""
    prices, bins = proof["prices"], np.zeros((2, BINS + 1))
    excess = proof["scenario_weights"] @ prices
    for states, costs, part in parts:
        excess += proof["state_masses"][states] @ (costs - prices).max(axis=1).clip(0.0)
        bins += part
    return cvar(bins, tail), float(proof["threshold"] + excess / tail)


def pd_misses(proof: Arrays) -> Any:
    """Return by how much the outcomes miss each name's PD. A name that cannot lose has none."""
    law, names = proof["law"], proof["name_of_event"]
    chances = (law * proof["state_masses"].reshape(-1, law.shape[1])[proof["pattern"]]).sum(axis=1)
    amounts = chances.repeat(np.diff(proof["starts"])) * proof["shares"]
    found = np.bincount(names[proof["events"]], amounts, len(proof["pd"]))
    return np.abs(found - proof["pd"]) * (np.bincount(names, proof["losses"].any(axis=0)) > 0)


def false_claims(
    proof: Arrays, tail: float, found: tuple[float, float], value: float, lower: float, upper: float
) -> list[str]:
    """Return what is false of a rung's stated figure and bracket, given the `bounds` found."""
    (attained, limit), slack, allowance = found, TOLERANCE * abs(value), proof["allowance"]
    signed = "law", "shares", "state_masses", "scenario_weights", "coupling", "prices", "threshold"
    claims = {
        "no probability or price is negative": all(np.all(proof[key] >= 0) for key in signed),
        "the scenarios' weights add up to 1": abs(proof["scenario_weights"].sum() - 1) < 1e-9,
        "the outcomes give back each PD": (pd_misses(proof) <= proof["pd_allowance"]).all(),
        "the coupling attains the figure": abs(attained - value) <= allowance + slack,
        "the figure lies in its bracket": lower - slack <= value <= upper + slack,
        "the limit is the one stated": attained - slack <= limit <= proof["limit"] + slack,
        "the limit is within the bracket": proof["limit"] == np.inf
        or limit <= upper + allowance + slack,
        "the allowance is within twice the bracket": allowance <= 2 * (upper - lower) + slack,
    }
    for side, margin in (("scenarios", "scenario_weights"), ("states", "state_masses")):
        left = proof[margin] - np.bincount(
            proof[f"coupling_{side}"], proof["coupling"], len(proof[margin])
        )
        # A coupling of the tail alone can be completed in any way, which can only add losses.
        left = left.clip(max=0.0) if proof["tail_only"] else left
        claims[f"the coupling has the margin of the {side}"] = (
            np.abs(left).sum() <= TOLERANCE * tail
        )
    return [claim for claim, holds in claims.items() if not holds]


def check(folder: Path) -> Iterator[tuple[str, str, list[str]]]:
    """Yield each rung of a pack, what is shown of it, and the claims that are false."""
    result, book = (
        json.loads((folder / "result.json").read_bytes()),
        dict(np.load(folder / "book.npz")),
    )
    loss, tail = str(book["loss"]), 1 - result["level"]
    for rung in book["rungs"].tolist():
        trees = result, result["lower"], result["upper"]
        value, lower, upper = (tree[loss]["cvar"][rung] for tree in trees)
        proof = book | dict(np.load(folder / f"{Path(rung).name}.npz"))
        found = attained, limit = bounds(proof, tail, costs_and_losses(proof, value))
        shown = f"stated {value:,.9g}, attained {attained:,.9g}, limit "
        shown += f"{limit:,.9g}" if proof["limit"] < np.inf else "that of the next rung"
        if proof["allowance"] > TOLERANCE * value:
            shown += f"\n    These may miss the stated figures by {proof['allowance']:,.3g}."
        missed = pd_misses(proof).sum() / (proof["pd"].sum() or 1.0)
        shown += f"\n    {proof['description']} PDs are missed by {missed:.2%} in all."
        false = false_claims(proof, tail, found, value, lower, np.inf if upper is None else upper)
        yield f"{loss}.cvar.{rung}", shown, false


if __name__ == "__main__":
    failed = False
    for name, shown, false in check(Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parent)):
        print(f"{name}: {shown}", *(f"    FALSE: {claim}" for claim in false), sep="\n")
        failed |= bool(false)
    print("FAILED." if failed else PASSED)
    sys.exit(failed)
