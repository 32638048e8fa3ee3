"""What the input types share: their source file, names, and read-only fields."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.errors import InputError

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Source:
    """The file that an input was read from: its name, and the SHA-256 of its bytes."""

    name: str
    sha256: str


class FrozenMap(Mapping[str, _Value]):
    """A read-only mapping that, unlike ``MappingProxyType``, can be sent to a worker."""

    def __init__(self, items: Mapping[str, _Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> _Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def unique_names(values: Iterable[Any], name: str, size: int | None = None) -> tuple[str, ...]:
    """Return `values` as distinct strings, `size` of them if that is given."""
    names = (values,) if isinstance(values, str) else tuple(str(value) for value in values)
    if size is not None and len(names) != size:
        raise InputError(f"{name} must have {size} entries, but it has {len(names)}.")
    if len(set(names)) < len(names):
        repeated = [item for item, count in Counter(names).items() if count > 1]
        raise InputError(f"{name} repeats {checks.listing(repeated)}. Make the names unique.")
    return names


def read_only_copy(array: Floats) -> Floats:
    """Return a read-only array that the caller's later writes cannot change.

    One that is read-only already is taken as it is, so that a large cube is held once.
    """
    return read_only(array.copy(order="K")) if array.flags.writeable else array


def assign(instance: object, **fields: object) -> None:
    """Set the fields of a frozen dataclass, from its own constructor."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
