"""The ``wcrisk`` program: its commands, and how errors end it."""

import atexit
import gc
import importlib
import io
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

import wcrisk
from wcrisk import cli
from wcrisk.cli.command import DECLARED, Command
from wcrisk.cli.output import note
from wcrisk.core import progress
from wcrisk.core.errors import InputError, WcriskError

# The libraries make several hundred thousand objects as they load, and none is garbage.
_OBJECTS_A_SWEEP = 200_000


def program(command: str = "") -> typer.Typer:
    """Return the program with only that `command`, or with all of them if there is none such.

    The modules of this package declare the commands. To import them all, and build their several
    hundred flags, would add a tenth of a second to every run.
    """
    modules = [module.name for module in pkgutil.iter_modules(cli.__path__)]
    for module in sorted(modules, key=lambda name: name != command.replace("-", "_")):
        if command in DECLARED:
            break
        importlib.import_module(f"{cli.__name__}.{module}")
    app = typer.Typer(
        callback=_program,
        no_args_is_help=True,
        # A command has its own --help. For the program's, typer would import pydantic.
        add_help_option=command not in DECLARED,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name, declared in sorted(DECLARED.items(), key=lambda item: item[1].order):
        if name == command or command not in DECLARED:
            app.command(name, cls=Command, short_help=declared.summary)(declared.run)
    return app


def __getattr__(name: str) -> typer.Typer:
    """Build ``app``, the program with all its commands, for whoever imports it."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return program()


def _show_version(asked: bool) -> None:
    if asked:
        print(f"wcrisk {wcrisk.__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Worst-case risk when exposures and default probabilities are known, but not their link.

    Start with: wcrisk demo
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the program. It exits with 2 on bad input, 1 on a failed solve and 130 on Ctrl-C."""
    progress.in_command = True
    if arguments is None:
        gc.set_threshold(_OBJECTS_A_SWEEP)
        # The last sweeps, as Python shuts down, would free nothing that outlives the process.
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output on Windows has a code page, which a name may not fit.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if arguments is None else arguments
    app = program(words[0] if words else "")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
        try:
            app(args=arguments, prog_name="wcrisk")
        except WcriskError as error:
            note(f"Error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            note("Error: out of memory. Use fewer scenarios, or a machine with more memory.")
            sys.exit(1)
        except KeyboardInterrupt:
            sys.exit(130)
