"""Moved to `figure_table` and `ladder.rungs`."""

from wcrisk.counterparty.ladder.rungs import MEASURES as MEASURES
from wcrisk.counterparty.ladder.rungs import RUNGS
from wcrisk.counterparty.stress.figure_table import ByLoss as ByLoss

LOSSES = {"systematic": "Systematic", "total": "Total", "at_default": "At default"}
MODELS = {key: spec.label for key, spec in RUNGS.items()}
