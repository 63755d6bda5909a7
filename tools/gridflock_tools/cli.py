"""The `gridflock` command. It imports only the command that was asked for, so that a gateway
starts quickly and needs none of the server's packages."""

import ast
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import typer

from gridflock_runtime.errors import InputError
from gridflock_tools import commands


def _summary(source: Path) -> str:
    return ast.get_docstring(ast.parse(source.read_text(encoding="utf-8"))) or ""


def _group(package: str, folder: Path, words: Sequence[str], summary: str) -> typer.Typer:
    group = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    group.callback()(lambda: None)
    for module in pkgutil.iter_modules([str(folder)]):
        if module.name.startswith("_"):
            continue
        name, path = module.name.replace("_", "-"), f"{package}.{module.name}"
        chosen = bool(words) and words[0] == name
        if module.ispkg:
            inner = folder / module.name
            rest = words[1:] if chosen else []
            group.add_typer(_group(path, inner, rest, _summary(inner / "__init__.py")), name=name)
        else:
            function = importlib.import_module(path).command if chosen else lambda: None
            group.command(name, help=_summary(folder / f"{module.name}.py"))(function)
    return group


def main(arguments: Sequence[str] | None = None) -> None:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words == ["--version"]:
        print(version("gridflock"))
        return
    # Our matrices are small, and threads of linear algebra would spend more time than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    summary = "Flexible home load as one dependable, anonymous resource for the grid."
    try:
        app = _group(commands.__name__, Path(commands.__file__).parent, words, summary)
        app(words, prog_name="gridflock")
    except InputError as error:
        problem = str(error)
    except ModuleNotFoundError as error:
        if (error.name or "gridflock").startswith("gridflock"):
            raise
        extra = {"gateway": "gateway", "controller": "controller", "collector": "controller"}
        problem = (
            f"this command needs the package {error.name}. Install Gridflock with its extra: "
            f'pip install "SOURCE[{extra.get(words[0], "all")}]", SOURCE being its folder or wheel.'
        )
    except OSError as error:
        if error.filename is None:
            raise
        problem = f"{error.filename}: {error.strerror}. Check the path and its permissions."
    print(f"gridflock: {problem}", file=sys.stderr)
    sys.exit(2)
