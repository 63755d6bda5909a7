"""The `gridflock` command. It imports only the command that was asked for, so that a gateway
starts quickly and needs none of the server's packages."""

import ast
import importlib
import inspect
import os
import pkgutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from datetime import datetime
from importlib.metadata import version
from inspect import Parameter
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, get_args, get_origin

import typer

from gridflock_runtime.errors import InputError
from gridflock_tools import commands
from gridflock_tools.output import JsonFlag, Result, print_result

_JSON = Parameter("as_json", Parameter.KEYWORD_ONLY, default=False, annotation=JsonFlag)


def _option(flag: Parameter, kind: Any, marks: Sequence[Any], text: str) -> Any:
    """What the marks between a flag's type and its help stand for."""
    names, settings = [], dict[str, Any](help=text)
    for mark in marks:
        if isinstance(mark, tuple):
            settings["min"], settings["max"] = mark
        elif mark.startswith("--"):
            names.append(mark)
        else:
            settings["envvar" if mark.startswith("$") else "metavar"] = mark.removeprefix("$")
    if flag.default is False and not names:
        names.append("--" + flag.name.replace("_", "-"))
    if datetime in (kind, *get_args(kind)):
        settings["formats"] = ["%Y-%m-%d"]
    return typer.Option(*names, **settings)


def _for_typer(flag: Parameter) -> Parameter:
    match get_args(flag.annotation):
        case [kind, *marks, str(text)] if get_origin(flag.annotation) is Annotated:
            flag = flag.replace(annotation=Annotated[kind, _option(flag, kind, marks, text)])
    return flag.replace(kind=Parameter.KEYWORD_ONLY)


def _with_flags(function: Callable[..., Result | None]) -> Callable[..., None]:
    """Gives typer the signature that the docstring of `commands` describes."""
    signature = inspect.signature(function)
    kinds = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    shared: dict[str, Any] = {name: kind for name, kind in kinds.items() if is_dataclass(kind)}
    flags = [each for name, each in signature.parameters.items() if name not in shared]
    for kind in shared.values():
        flags += inspect.signature(kind).parameters.values()
    if prints := signature.return_annotation is not None:
        flags.append(_JSON)

    def run(**given: Any) -> None:
        as_json = prints and given.pop("as_json")
        for name, kind in shared.items():
            given[name] = kind(**{field.name: given.pop(field.name) for field in fields(kind)})
        if result := function(**given):
            print_result(result.fields, result.lines, as_json)
            raise typer.Exit(int(result.failed))

    vars(run)["__signature__"] = inspect.Signature([_for_typer(flag) for flag in flags])
    return run


def _group(summary: str) -> typer.Typer:
    group = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    group.callback()(lambda: None)
    return group


def _functions_of(module: ModuleType) -> typer.Typer:
    group = _group(module.__doc__ or "")
    for name, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__ and not name.startswith("_"):
            word = name.rstrip("_").replace("_", "-")
            group.command(word, help=function.__doc__)(_with_flags(function))
    return group


def _modules_of(package: ModuleType, words: Sequence[str], summary: str) -> typer.Typer:
    group, folder = _group(summary), Path(package.__path__[0])
    for _, name, is_package in pkgutil.iter_modules(package.__path__):
        if name.startswith("_"):
            continue
        word = name.replace("_", "-")
        if not words or words[0] != word:
            source = folder / name / "__init__.py" if is_package else folder / f"{name}.py"
            docstring = ast.get_docstring(ast.parse(source.read_text(encoding="utf-8")))
            group.command(word, help=docstring)(lambda: None)
            continue
        module = importlib.import_module(f"{package.__name__}.{name}")
        if is_package:
            group.add_typer(_modules_of(module, words[1:], module.__doc__ or ""), name=word)
        elif hasattr(module, "command"):
            group.command(word, help=module.__doc__)(_with_flags(module.command))
        else:
            group.add_typer(_functions_of(module), name=word)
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
        _modules_of(commands, words, summary)(words, prog_name="gridflock")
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
