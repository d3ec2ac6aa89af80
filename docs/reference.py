"""Write docs/api.md from the docstrings and the commands' help: `python docs/reference.py`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any

import typer

import macrosweep
from macrosweep.api.solutions.equations import EquationsSolution
from macrosweep.cli.app import build_app
from macrosweep.solvers import family

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# Reference

Every public function, class, accessor method and command. `python docs/reference.py` writes this page from
the docstrings and the commands' help, and a test keeps it current. The [spec's keys](spec.md) and the
[stored arrays](store.md) have pages of their own.

[Commands](#commands) · [Functions](#functions) · [The accessor](#the-accessor) ·
[Saddle diagrams](#saddle-diagrams) · [Classes](#classes) ·
[Shared statistics](#what-the-shared-statistics-need)"""
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*)\n?((?:(?:    .*)?\n?)*)", re.MULTILINE)


def page() -> str:
    return "\n\n".join(_blocks()) + "\n"


def _blocks() -> Iterator[str]:
    public = {name: getattr(macrosweep, name) for name in macrosweep.__all__}
    yield INTRODUCTION
    yield "## Commands"
    yield from _commands()
    yield "## Functions"
    for name, each in public.items():
        if inspect.isfunction(each):
            yield from _function(f"macrosweep.{name}", each, "###")
    yield "## The accessor"
    for kind in macrosweep.accessor.SweepAccessor.__mro__[:-1]:
        yield from _members("ds.sweep", kind, "###")
    yield "## Saddle diagrams"
    saddles = macrosweep.plots.saddles
    for name, each in vars(saddles).items():
        if name[0] != "_" and getattr(each, "__module__", None) == saddles.__name__:
            yield from _function(f"{saddles.__name__}.{name}", each, "###")
    yield "## Classes"
    for name, each in public.items():
        if inspect.isclass(each):
            yield from _class(f"macrosweep.{name}", each)
    yield from _class("EquationsSolution", EquationsSolution)
    yield "## What the shared statistics need"
    for name in ("HasMoments", "RawMoments", "HasSimulations", "Simulation", "HasResponses", "Request"):
        yield from _class(f"{family.__name__}.{name}", getattr(family, name))


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(build_app())
    for name in group.list_commands(typer.Context(group)):
        command = group.commands[name]
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = " ".join(["macrosweep", name, *map(_spelling, arguments)])
        yield f"### `{usage}`"
        yield inspect.cleandoc(command.help).replace("\b\n", "")
        if command.params:
            yield "\n".join(f"- `{_spelling(each)}`: {_about(each)}" for each in command.params)


def _spelling(parameter: Any) -> str:
    """Not the command's own help, whose layout changes between releases of Typer."""
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    return ", ".join(parameter.opts + parameter.secondary_opts) + ("" if parameter.is_flag else f" {value}")


def _about(parameter: Any) -> str:
    has_default = parameter.show_default and parameter.default not in (None, False)
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    return (parameter.help or "") + (f" [default: {default}]" if has_default else "")


def _class(name: str, kind: type) -> Iterator[str]:
    yield f"### `{name}`"
    yield _markdown(name, kind)
    if issubclass(kind, Enum):
        yield ", ".join(f"`{member.name}` = {member.value}" for member in kind)
    yield from _members(kind.__name__, kind, "####")


def _members(owner: str, kind: type, heading: str) -> Iterator[str]:
    for name, member in vars(kind).items():
        if name[0] == "_" and name not in ("__getitem__", "__len__"):
            continue
        if inspect.isfunction(member):
            yield from _function(f"{owner}.{name}", getattr(kind, name), heading)
        elif isinstance(member, property):
            yield f"{heading} `{owner}.{name}`"
            yield _markdown(f"{owner}.{name}", member)


def _function(name: str, function: Any, heading: str) -> Iterator[str]:
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    yield f"{heading} `{name}{bare}`"
    yield _markdown(name, function)


def _markdown(name: str, documented: Any) -> str:
    """A NumPy docstring, with each section as a list."""
    if not (text := inspect.getdoc(documented)):
        raise ValueError(f"{name} is public, so it needs a docstring")
    summary, *sections = SECTION.split(text)
    blocks = [summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title in ("Notes", "Examples"):
            blocks.append(textwrap.indent(body.strip(), "    " * (title == "Examples")))
            continue
        entries = (
            f"- `{term}`: {' '.join(about.split())}".rstrip(": ") for term, about in ENTRY.findall(body)
        )
        blocks += [f"*{title}*", "\n".join(entries)]
    return "\n\n".join(blocks)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
