"""The proof in a stress pack: the arrays that `proof_check` needs, for the leading loss."""

import io
from collections import ChainMap
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import SolverError
from wcrisk.core.progress import task
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.ladder.any_dependence import AnyDependence
from wcrisk.counterparty.ladder.figure import Proof
from wcrisk.counterparty.ladder.ladder import Ladder
from wcrisk.counterparty.stress import proof_check
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.credit.default_sets import DefaultSets
from wcrisk.credit.sampled_states import FRESH
from wcrisk.solvers.transport.solve import maximise_mean

# Outcomes may miss a PD by so many standard errors, and by this share of it for the quadrature.
_PD_ERRORS, _PD_ROUNDING = 6.0, 1e-3
# A name that is seldom drawn has no reliable standard error. It may miss by so many of the
# heaviest draws too, or if only the factors are drawn, by this share of the mean PD.
_RARE_DRAWS, _RARE_SHARE = 4.0, 0.02
# A smaller chance of an outcome in a state changes no figure, and a zero takes no room.
_NEGLIGIBLE = 1e-14


@task("Writing the proof")
def proof_files(analysis: Analysis) -> dict[str, bytes]:
    """Return check.py and the files that it reads. A proof that fails its check is an error."""
    loss = analysis.leading_loss
    ladder, places = analysis.ladder(loss), analysis.places([loss], shown=True)
    book, rungs = ladder.book, [rung for _, measure, rung in places if measure == "cvar"]
    shared = {"loss": loss, "rungs": rungs, "names": book.names, "pd": book.model.mean_shares}
    shared |= _losses(book)
    files = {"check.py": Path(proof_check.__file__).read_bytes(), "book.npz": _archive(shared)}
    for rung in rungs:
        figure = analysis.figure(loss, "cvar", rung)
        value, lower, upper = figure.value, figure.estimate.lower, figure.estimate.upper
        if rung == "epe":
            means = ladder.averaged.book.at_epe()
            proof = Proof(None, figure.proof.threshold)
            own = _losses(means) | _arrays(ladder.averaged, means, proof)
        else:
            own = _arrays(ladder, book, figure.proof)
        attained, limit = _bounds(shared, own, ladder.tail, value, upper)
        own.setdefault("limit", limit)
        beyond = limit - upper if np.isfinite(own["limit"]) else 0.0
        own["allowance"] = max(abs(attained - value), beyond)
        found = attained, limit
        if false := proof_check.false_claims(shared | own, ladder.tail, found, value, lower, upper):
            raise SolverError(
                f"The proof of the rung {rung!r} does not show that {false[0]}, so no pack is "
                "written. Try more paths or another seed, and please report it."
            )
        files[f"{rung}.npz"] = _archive(own)
    return files


def _bounds(
    shared: dict[str, Any], own: dict[str, Any], tail: float, value: float, upper: float
) -> tuple[float, float]:
    """Return what is attained and the limit. A rung with no prices of its `own` is given some."""
    proof = ChainMap(own, shared)
    if "prices" in own:
        return proof_check.bounds(proof, tail, proof_check.costs_and_losses(proof, value))
    # If outcomes are drawn, the search fitted its prices and its threshold on another sample.
    for last in (False, True):
        parts = list(proof_check.costs_and_losses(proof, value))
        costs = np.vstack([part[1] for part in parts]).T.copy()
        margins = proof["scenario_weights"], proof["state_masses"]
        prices = maximise_mean(costs, *margins, scale=tail * value).duals.rows
        own["prices"] = prices - prices.min()
        found = proof_check.bounds(proof, tail, parts)
        if last or found[1] <= upper * (1 + proof_check.TOLERANCE):
            break
        # Where the loss has a gap, only this sample's own VaR gives a close limit.
        masses, moments = np.sum([part[2] for part in parts], axis=0)[:, ::-1]
        at = np.searchsorted(np.cumsum(masses), tail)
        own["threshold"] = moments[at] / masses[at] if at < masses.size else 0.0
    return found


def _losses(book: Book) -> dict[str, Any]:
    names = np.arange(len(book.names)).repeat(book.dates)
    # An event that cannot happen has no loss, so that the check knows which names can lose.
    losses = book.losses * (book.date_chances.ravel() > 0)
    return {"losses": losses, "scenario_weights": book.weights, "name_of_event": names}


def _arrays(ladder: Ladder, book: Book, proof: Proof) -> dict[str, Any]:
    """Return a rung's outcomes and states, with its coupling and threshold."""
    whole, p = ladder.outcomes.unlinked(FRESH, whole=True), book.weights
    if proof.coupling is None or (proof.masses is not None and proof.masses.size == 1):
        proof = Proof(p[:, None], proof.threshold, np.zeros(p.size), 0.0, whole.sets, np.ones(1))
    elif not book.model.has_factors and len(proof.sets or ()) < len(whole.sets):
        # The ladder left out the outcomes that cannot reach the tail, but the PDs need them.
        proof = AnyDependence(book, whole, None, ladder.tail).figure("cvar").proof
    sets, masses, known = proof.sets or whole.sets, proof.masses, dict[str, Any]()
    law, pattern = sets.weights, sets.patterns
    if masses is None:
        # Each outcome is a state. That problem is too large to solve again.
        masses, law, pattern = (
            law[:, 0].astype(float),
            np.ones((len(sets), 1)),
            np.arange(len(sets)),
        )
        known = {"prices": np.maximum(np.asarray(proof.prices), 0.0)}
    elif proof.prices is None:
        # The draws of a link to many factors are too few for each signal to give a useful limit.
        known = {"prices": np.zeros(p.size), "limit": np.inf}
    elif proof.sets is None:
        law = ladder.factors.nodes.signal(ladder.settings.max_correlation, p.size).law.T
    pattern = np.zeros(len(sets), int) if pattern is None else pattern
    joint, coupling = law * masses.reshape(-1, law.shape[1])[pattern], coo_array(proof.coupling)
    # States that are drawn one by one each have outcomes of their own.
    drawn = sets.simulated or (sets.patterns is not None and sets.weights.shape[1] == 1)
    return known | {
        "starts": sets.members.starts,
        "events": sets.members.names[: sets.members.starts[-1]],
        "shares": sets.members.shares[: sets.members.starts[-1]],
        "pattern": pattern,
        "law": np.where(joint > _NEGLIGIBLE * ladder.tail, law, 0.0).astype(np.float32),
        "state_masses": masses,
        "coupling_scenarios": coupling.row,
        "coupling_states": coupling.col,
        "coupling": coupling.data,
        "tail_only": proof.masses is None,
        "threshold": proof.threshold,
        "pd_allowance": _pd_allowance(ladder, sets, joint.sum(axis=1), drawn),
        "description": _description(sets, masses.size, drawn),
    }


def _pd_allowance(ladder: Ladder, sets: DefaultSets, chances: Floats, drawn: bool) -> Floats:
    """Return by how much outcomes of these `chances` may miss each PD."""
    pds, members = ladder.book.model.mean_shares, sets.members
    allowance = _PD_ROUNDING * pds
    if ladder.systematic and ladder.settings.even_grid is not None:
        allowance += np.abs(ladder.factors.pds @ ladder.factors.masses - pds)
    if not (drawn or sets.random):
        return allowance
    rows = np.arange(len(sets)).repeat(np.diff(members.starts))
    cells = members.names[: rows.size] // ladder.book.dates, rows
    terms = coo_array((chances[rows] * members.shares[: rows.size], cells), (pds.size, len(sets)))
    error = sets.standard_error if sets.random else np.linalg.norm
    errors = np.array([error(name.toarray().ravel()) for name in terms.tocsr()])
    rare = _RARE_DRAWS * chances.max() if drawn else _RARE_SHARE * pds.mean()
    return np.asarray(allowance + _PD_ERRORS * errors + rare)


def _description(sets: DefaultSets, states: int, drawn: bool) -> str:
    sampled = {
        "defaults": drawn,
        "default dates": sets.date_batches is not None,
        "credit factors": sets.batches is not None or (drawn and not sets.simulated),
    }
    parts = ", ".join(part for part, is_sampled in sampled.items() if is_sampled) or "nothing"
    return f"Outcomes: {len(sets):,}. States: {states:,}. Sampled: {parts}."


def _archive(arrays: dict[str, Any]) -> bytes:
    np.savez_compressed(content := io.BytesIO(), **arrays)
    return content.getvalue()
