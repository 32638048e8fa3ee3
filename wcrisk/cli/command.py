"""Declaring a command, and what every command does alike: plain help, and refusing a misreading."""

import dataclasses
import inspect
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar, get_args

from typer.core import TyperArgument, TyperCommand

from wcrisk.cli.deliver import Output
from wcrisk.cli.options import DEFAULT_REPORT
from wcrisk.core.errors import InputError
from wcrisk.core.startup import defer_unused_imports

_Function = TypeVar("_Function", bound=Callable[..., None])
_HELP_ALL = "--help-all"
# Longer flags push their help to the next line, so that the others have room.
_FLAG_WIDTH = 26


@dataclasses.dataclass(frozen=True)
class Declaration:
    """A command as `command` declared it, with the function that typer calls."""

    run: Callable[..., None]
    summary: str
    examples: Sequence[str]
    order: float
    common: Sequence[str]


DECLARED: dict[str, Declaration] = {}


def command(
    name: str, summary: str, *examples: str, order: float, common: Sequence[str] = ()
) -> Callable[[_Function], _Function]:
    """Make a function in any module of this package a command. Its docstring is its help.

    A parameter whose type is a dataclass stands for that class's fields, so that commands share
    whole sets of flags. `Output` is one such class.

    Parameters
    ----------
    name, summary : str
        Its line in the list of commands, which is sorted by `order`.
    *examples : str
        What follows the name in each example.
    common : sequence of str
        Flags that --help lists although they are in a group. It leaves the others to --help-all.
    """

    def declare(function: _Function) -> _Function:
        lines = [f"wcrisk {name} {example}".rstrip() for example in examples]
        DECLARED[name] = Declaration(
            _with_flat_flags(name, function), summary, lines, order, common
        )
        return function

    return declare


def _with_flat_flags(name: str, function: Callable[..., None]) -> Callable[..., None]:
    """Return `function` with the fields of its dataclasses as parameters, which typer reads."""
    own = inspect.signature(function).parameters
    sets: dict[str, Any] = {
        key: p.annotation for key, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    fields = {key: inspect.signature(cls).parameters for key, cls in sets.items()}

    def run(**given: Any) -> None:
        defer_unused_imports()
        values = {key: given[key] for key in own if key not in sets}
        values |= {key: cls(**{f: given[f] for f in fields[key]}) for key, cls in sets.items()}
        surrounding: Any = nullcontext()
        for key, value in values.items():
            if isinstance(value, Output):
                others = {f: given[f] for f in given if f not in fields[key]}
                surrounding = value.running(name, others)
        with surrounding:
            function(**values)

    flat = [p for key in own for p in (fields[key].values() if key in sets else [own[key]])]
    run.__doc__ = function.__doc__
    run.__annotations__ = {p.name: p.annotation for p in flat}
    run.__dict__["__signature__"] = inspect.Signature(
        [p.replace(kind=p.KEYWORD_ONLY) for p in flat]
    )
    return run


class Command(TyperCommand):
    """A command of the ``wcrisk`` program."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Name a report that has no name, and refuse two values for an option that takes one."""
        if _HELP_ALL in args:
            ctx.meta[_HELP_ALL], args = True, ["--help"]
        if any(parameter.name == "report" for parameter in self.params):
            args = [
                f"--report={DEFAULT_REPORT}" if word == "--report" and after[:2] == "--" else word
                for word, after in zip(args, [*args[1:], "--"], strict=False)
            ]
        texts, extra, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                raise InputError(
                    f"{option.opts[0]} is given {count} times, but it takes one value. "
                    "Give it once, and run the command again for another."
                )
        if not extra and texts.keys() <= {parameter.name for parameter in self.params}:
            # typer would import pydantic to convert them, which takes a tenth of a second. It is
            # left to show the help, to call callbacks, and to say what is wrong with a value.
            with suppress(ValueError):
                ctx.params |= {str(p.name): self._value(p, texts) for p in self.params}
                return []
        return super().parse_args(ctx, args)

    def _value(self, parameter: Any, texts: Mapping[str, Any]) -> Any:
        """Return a parameter's value, from the `texts` that the command line gave by name."""
        text = texts.get(parameter.name)
        given = isinstance(text, str | bool | list | tuple) and text != ()
        if parameter.callback if given else parameter.required:
            raise ValueError(parameter.name)
        several = parameter.multiple or parameter.nargs != 1
        if not given:
            return () if several else parameter.default
        # The type within ``Annotated[list[float] | None, ...]``.
        kind = self._declared.run.__annotations__[parameter.name]
        while inner := get_args(kind):
            kind = inner[0]
        values = [_converted(kind, item) for item in (texts[parameter.name] if several else [text])]
        return values if several else values[0]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """List the arguments, with brackets round those that may be left out."""
        arguments = [p for p in self.params if isinstance(p, TyperArgument)]
        return [*(_usage(p) if p.required else f"[{_usage(p)}]" for p in arguments), "[OPTIONS]"]

    def groups(self, every: bool = True) -> dict[str, list[tuple[str, str]]]:
        """Return the usage and the help of `every` parameter, or of the common ones, by group."""
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.params:
            group = getattr(parameter, "rich_help_panel", None)
            if isinstance(parameter, TyperArgument):
                group = "Arguments"
            elif group is None or (not every and parameter.opts[0] in self._declared.common):
                group = "Options"
            elif not every:
                continue
            groups.setdefault(group, []).append((_usage(parameter), _help(parameter)))
        return {group: rows for group, rows in groups.items() if rows}

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Show the examples, and then the parameters by group."""
        with formatter.section("Examples"):
            for example in self._declared.examples:
                formatter.write(f"  {example}\n")
        groups = self.groups(every=_HELP_ALL in ctx.meta)
        if more := len(self.params) - sum(map(len, groups.values())):
            groups.setdefault("Options", []).append((_HELP_ALL, f"List {more} more flags."))
        for group, rows in groups.items():
            with formatter.section(group):
                formatter.write_dl(rows, col_max=_FLAG_WIDTH)

    @property
    def _declared(self) -> Declaration:
        return DECLARED[str(self.name)]


def _converted(kind: Any, text: Any) -> Any:
    unreadable = kind is Path and os.path.exists(text) and not os.access(text, os.R_OK)
    if unreadable or kind not in (str, int, float, bool, Path):
        raise ValueError(text)
    return kind(text)


def _usage(parameter: Any) -> str:
    if isinstance(parameter, TyperArgument):
        return str(parameter.metavar or parameter.name).upper()
    value = "" if parameter.is_flag else f" {parameter.metavar or 'NUMBER'}"
    return f"{parameter.opts[0]}{value}"


def _help(parameter: Any) -> str:
    default = parameter.default
    shown = parameter.show_default and default is not None and not isinstance(default, bool)
    return f"{parameter.help} Default: {default}." if shown else str(parameter.help)
