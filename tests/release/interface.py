"""What a program can rely on, as plain data: names, parameters, flags and JSON keys.

To record a release, run this file with that release installed:
``python tests/release/interface.py > tests/release/interface.json``.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shutil
import tempfile
from pathlib import Path

import typer

import wcrisk
from wcrisk.cli.app import app

FILES = {
    "cube.csv": "scenario,counterparty,date,value\n"
    + "".join(
        f"{path},{name},{date},{(path * 7 + date * 3 + shift) % 11 * 10 - 30}\n"
        for path in range(1, 7)
        for name, shift in (("Alder", 0), ("Birch", 4))
        for date in (1, 2)
    ),
    "credit.csv": "name,pd,lgd,sector\nAlder,0.02,0.6,Energy\nBirch,0.05,0.45,Retail\n",
    "defaults.csv": "Alder,Birch\n" + "0,0\n" * 93 + "0,1\n" * 5 + "1,0\n1,1\n",
    "market.csv": "scenario,rate\n" + "".join(f"{path},{path % 4}\n" for path in range(1, 7)),
    "quotes.csv": "name,1Y,5Y,recovery\nAlder,80,120,0.4\nBirch,250,300,0.4\n",
}
COMMANDS = {
    "stress": "stress cube.csv credit.csv --level 0.99 --studies",
    "cva": "cva cube.csv credit.csv --tempered",
    "basket": "basket quotes.csv --greeks",
    "joint-default": "joint-default quotes.csv",
    "stress-specific": "stress cube.csv credit.csv --specific Alder --market market.csv",
    "stress-sectors": "stress cube.csv credit.csv --sectors sector --sector-correlation 0.5",
    "stress-scenarios": "stress cube.csv credit.csv --level 0.9 --default-scenarios defaults.csv",
    "cva-bilateral": "cva cube.csv credit.csv --hull-white 0.5sd --own-hazard 0.01",
    "grid": "grid cube.csv credit.csv --specific Alder --pd-multiplier 1 --pd-multiplier 2",
    "tranche": "basket quotes.csv --tranche 0-30 --greeks",
    "compare": "compare stress-format-1.json stress-studies-format-1.json",
}


def parameters(function):
    """Each parameter's name and kind, and its default if it has one."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        " ".join([p.name, p.kind.name.lower(), *([] if p.default is p.empty else [default(p)])])
        for p in found
    ]


def default(parameter):
    value = parameter.default
    return f"={value.__name__ if inspect.isfunction(value) else repr(value)}".replace(" ", "")


def members(cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return {
        name: parameters(member) if inspect.isroutine(member := getattr(cls, name, None)) else None
        for name in sorted({*dir(cls), *fields} - {*dir(Warning), *dir(tuple)})
        if not name.startswith("_")
    }


def names():
    """Every public name and member, with its parameters if it has any."""
    found = {}
    for module in (wcrisk, wcrisk.pricing, wcrisk.pricing.contagion):
        for name in module.__all__:
            if callable(item := getattr(module, name)):
                found[f"{module.__name__}.{name}"] = parameters(item)
            if inspect.isclass(item):
                found |= {f"{module.__name__}.{name}.{k}": v for k, v in members(item).items()}
    return found


def flags():
    """The options of each command."""
    return {
        name: sorted(
            flag for p in command.params for flag in p.opts + p.secondary_opts if flag[0] == "-"
        )
        for name, command in typer.main.get_command(app).commands.items()
    }


def output(command):
    """The JSON that one of `COMMANDS` prints."""
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text)
        shutil.copytree(Path(__file__).parent / "stored", folder, dirs_exist_ok=True)
        with contextlib.redirect_stdout(printed):
            app([*COMMANDS[command].split(), "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


def leaves(content, path=""):
    """Yield the path and the value of everything in nested JSON."""
    if isinstance(content, dict | list) and content:
        for key, item in content.items() if isinstance(content, dict) else enumerate(content):
            yield from leaves(item, f"{path}/{key}")
    else:
        yield path, content


def keys(content, path=""):
    """The path of every key in nested JSON."""
    if isinstance(content, list):
        return {key for item in content for key in keys(item, path)}
    if not isinstance(content, dict):
        return set()
    return {k for key, v in content.items() for k in {f"{path}/{key}", *keys(v, f"{path}/{key}")}}


if __name__ == "__main__":
    json_keys = {command: sorted(keys(output(command))) for command in COMMANDS}
    print(json.dumps({"names": names(), "flags": flags(), "keys": json_keys}, indent=1))
