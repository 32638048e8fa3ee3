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

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _add_commands() -> None:
    """Import every module of this package, and add the commands that they declare."""
    for module in pkgutil.iter_modules(cli.__path__):
        importlib.import_module(f"{cli.__name__}.{module.name}")
    for name, declared in sorted(DECLARED.items(), key=lambda item: item[1].order):
        app.command(name, cls=Command, short_help=declared.summary)(declared.run)


_add_commands()


def _show_version(asked: bool) -> None:
    if asked:
        print(f"wcrisk {wcrisk.__version__}")
        raise typer.Exit


@app.callback()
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
