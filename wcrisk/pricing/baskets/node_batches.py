"""The nodes of a factor rule in batches, with the names' conditional probabilities at each.

With normal noise, a kernel works out one batch's probabilities just before it uses them, so that
they never leave the cache. For other noises numpy has tabulated all batches.
"""

from typing import Any, NamedTuple

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.kernels import inlined, kernel
from wcrisk.credit.copulas.factor_model import FactorModel
from wcrisk.credit.copulas.factor_quadrature import Rule
from wcrisk.credit.copulas.idiosyncratic import Normal
from wcrisk.numerics.finite_differences import elementwise_slope
from wcrisk.numerics.normal_cdf import normal_tails
from wcrisk.numerics.simd import LANES, all_less, full, load, store
from wcrisk.pricing.baskets.count_recursion import aligned

# The rows of a batch's `nodes`. The first factor is the sum of the first two.
EDGE, OFFSET, WEIGHT, STRETCH = range(4)


class NodeBatches(NamedTuple):
    """Batches of `LANES` nodes, each on one line of a `Rule`.

    Attributes
    ----------
    row, line : int arrays (batches,)
    nodes : array (batches, 4, LANES)
        Nodes that only fill a batch up weigh 0.
    thresholds, stretch, outer : arrays by line
    loadings, precisions : arrays (names,)
        On the first factor, and one over the scales.
    sign : float
        Of a default probability's derivative in the score.
    falling : bool
        Whether every default probability falls as the first factor rises.
    rates : array (rows, names), or empty
        A name's weighted default density g is its rate times W times `noise_pdf`.
    fused : bool
        Whether the tables below hold one batch at a time, or all.
    p, q, g, noise_pdf, noise_pdf_slope : arrays (1 or batches, names, LANES)
        Those that are not needed have no names.
    """

    row: Ints
    line: Ints
    nodes: Floats
    thresholds: Floats
    stretch: Floats
    outer: Floats
    loadings: Floats
    precisions: Floats
    sign: float
    falling: bool
    rates: Floats
    fused: bool
    p: Floats
    q: Floats
    g: Floats
    noise_pdf: Floats
    noise_pdf_slope: Floats


def batched(
    model: FactorModel, rule: Rule, rates: Floats | None = None, slopes: bool = False
) -> NodeBatches:
    """Group the nodes of `rule`, with what a density needs if given `rates`, and its `slopes`."""
    groups = -(-np.bincount(rule.line) // LANES)
    line = np.arange(groups.size).repeat(groups)
    nodes, row = aligned(line.size, 4), np.empty(line.size, dtype=np.int64)
    stretches = np.ones(rule.line.size) if rule.node_stretch is None else rule.node_stretch
    _fill_batches(rule.row, rule.line, (rule.edge, rule.offset, rule.weight, stretches), nodes, row)
    loadings, precisions, fused = model.loadings[:, 0].copy(), 1 / model.scales, is_fused(model)
    held, derivatives = 1 if fused else line.size, slopes + (rates is not None)
    needed = fused, fused, rates is not None, fused, fused and derivatives > 1
    p, q, g, pdf, pdf_slope = (aligned(held, loadings.size * each) for each in needed)
    if not fused:
        scores = rule.thresholds[line, :, None] * nodes[:, None, STRETCH]
        scores -= loadings[:, None] * nodes[:, None, EDGE]
        scores = (scores - loadings[:, None] * nodes[:, None, OFFSET]) * precisions[:, None]
        scores = np.ascontiguousarray(scores)
        p, q = model.noise.split(scores)[:: -1 if model.mirrored else 1]
        if derivatives > 0:
            pdf = np.exp(model.noise.log_pdf(scores))
        if derivatives > 1:
            finite = np.where(pdf > 0, scores, 0.0)
            steps = 1e-3 * np.maximum(1.0, np.abs(finite) / 10)
            pdf_slope = pdf * elementwise_slope(model.noise.log_pdf, finite, steps)
    return NodeBatches(
        row=row,
        line=line,
        nodes=nodes,
        thresholds=np.ascontiguousarray(rule.thresholds),
        stretch=rule.stretch,
        outer=np.ascontiguousarray(rule.outer),
        loadings=loadings,
        precisions=precisions,
        sign=-1.0 if model.mirrored else 1.0,
        falling=bool(loadings.min() >= 0 and not model.mirrored and rule.node_stretch is None),
        rates=np.empty((0, 0)) if rates is None else np.ascontiguousarray(rates),
        fused=fused,
        p=p,
        q=q,
        g=g,
        noise_pdf=pdf,
        noise_pdf_slope=pdf_slope,
    )


def is_fused(model: FactorModel) -> bool:
    """Return whether the kernels work out the conditional probabilities themselves."""
    return isinstance(model.noise, Normal) and not model.mirrored


@inlined
def prepare(batches: NodeBatches, batch: int) -> int:
    """Complete the tables for `batch`, and return its place in them."""
    at, line, names = 0 if batches.fused else batch, batches.line[batch], batches.loadings.size
    p, pdf, slope = batches.p, batches.noise_pdf, batches.noise_pdf_slope
    node_stretch = load(batches.nodes[batch], STRETCH)
    if batches.fused:
        edge, offset = load(batches.nodes[batch], EDGE), load(batches.nodes[batch], OFFSET)
        for i in range(names):
            threshold, loading = batches.thresholds[line, i], batches.loadings[i]
            score = (
                threshold * node_stretch - loading * edge - loading * offset
            ) * batches.precisions[i]
            store(p, i, score)
            if slope.size:
                store(slope, i, 0.0 - score if abs(threshold) < np.inf else full(0.0))
        normal_tails(p.reshape(-1), batches.q.reshape(-1), pdf.reshape(-1))
        for i in range(names if slope.size else 0):
            store(slope, i, load(slope, i) * load(pdf, i))
    for i in range(names if batches.rates.size else 0):
        rate = batches.rates[batches.row[batch], i] * batches.stretch[line]
        store(batches.g, at * names + i, rate * node_stretch * load(pdf, at * names + i))
    return at


@inlined
def weights(batches: NodeBatches, batch: int) -> Any:
    """Return the weights of a batch's nodes."""
    return load(batches.nodes, 4 * batch + WEIGHT)


@inlined
def factor(batches: NodeBatches, batch: int) -> Any:
    """Return the first factor at a batch's nodes."""
    return load(batches.nodes, 4 * batch + EDGE) + load(batches.nodes, 4 * batch + OFFSET)


@inlined
def stretch(batches: NodeBatches, batch: int) -> Any:
    """Return Student's W, or else 1, at a batch's nodes."""
    return batches.stretch[batches.line[batch]] * load(batches.nodes, 4 * batch + STRETCH)


@inlined
def is_beyond(batches: NodeBatches, batch: int, last: int) -> bool:
    """Return whether no node of `batch` has more defaults than the last node of `last`."""
    if not batches.falling or batches.line[batch] != batches.line[last]:
        return False
    end = batches.nodes[last, EDGE, LANES - 1] + batches.nodes[last, OFFSET, LANES - 1]
    return bool(all_less(end, factor(batches, batch)))


@kernel
def _fill_batches(
    row: Ints, line: Ints, columns: tuple[Floats, ...], nodes: Floats, rows: Ints
) -> None:
    node = 0
    for batch in range(rows.size):
        rows[batch], current = row[node], line[node]
        for lane in range(LANES):
            fresh = node < line.size and line[node] == current
            node += fresh
            for k in range(4):
                nodes[batch, k, lane] = columns[k][node - 1] if fresh or k != WEIGHT else 0.0
