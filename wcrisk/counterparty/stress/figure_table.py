"""A stress test's figures: a row for each loss, measure and rung, and the trees that show them."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES, RUNGS, Place

Pair = tuple[float, float]
_Value = TypeVar("_Value")


class ByRung(Generic[_Value]):
    """One value for each rung, by its key. None stands for one that is not asked for or defined."""

    @staticmethod
    def of(values: Mapping[str, Any]) -> "ByRung[Any]":
        """Return a frozen dataclass with a field for each of `values`."""
        made: ByRung[Any] = _with_fields(tuple(values))(**values)
        return made

    def __getattr__(self, key: str) -> _Value | None:
        # A stored result may be older than a rung.
        if key in RUNGS:
            return None
        raise AttributeError(f"There is no rung {key!r}. The rungs are {', '.join(RUNGS)}.")

    def __reduce__(self) -> Any:
        return ByRung.of, (dict(vars(self)),)


@functools.cache
def _with_fields(keys: tuple[str, ...]) -> Any:
    return dataclasses.make_dataclass("ByRung", keys, bases=(ByRung,), frozen=True)


@dataclass(frozen=True)
class ByMeasure(Generic[_Value]):
    """The values of one loss."""

    cvar: ByRung[_Value]
    var: ByRung[_Value]


@dataclass(frozen=True)
class ByLoss(Generic[_Value]):
    """The values of every loss. One that was left out is None."""

    systematic: ByMeasure[_Value]
    total: ByMeasure[_Value] | None
    at_default: ByMeasure[_Value] | None = None

    def at(self, place: Place) -> _Value | None:
        """Return the value of a loss, measure and rung."""
        branch = getattr(self, place[0])
        value: _Value | None = branch and getattr(getattr(branch, place[1]), place[2])
        return value

    def items(self) -> Iterator[tuple[Place, _Value | None]]:
        """Yield ``(loss, measure, rung)`` and its value, in the order of the tables."""
        for loss in filter(lambda loss: getattr(self, loss), LOSSES):
            for measure in MEASURES:
                values = vars(getattr(getattr(self, loss), measure))
                keys = [key for key in dict.fromkeys((*RUNGS, *values)) if key in values]
                yield from (((loss, measure, key), values[key]) for key in keys)


@dataclass(frozen=True)
class FigureTable:
    """The `rows` that were solved for some `losses`. Each row has a value by column."""

    losses: list[str]
    rows: dict[Place, dict[str, Any]]

    def tree(self, column: str) -> ByLoss[Any]:
        """Return one column, by loss, then measure, then rung."""

        def rungs(loss: str, measure: str) -> ByRung[Any]:
            keys = [
                k for k, spec in RUNGS.items() if loss in spec.losses and measure in spec.measures
            ]
            return ByRung.of({k: self.rows.get((loss, measure, k), {}).get(column) for k in keys})

        branches: dict[str, Any] = {
            loss: ByMeasure(*(rungs(loss, m) for m in MEASURES)) if loss in self.losses else None
            for loss in LOSSES
        }
        return ByLoss(**branches)
