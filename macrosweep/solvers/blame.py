"""Report a mistake in a user's model by the line of their own file."""

import ast
import linecache
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from macrosweep.errors import InputError, MacrosweepError, suggest


def file_of(kind: type) -> str:
    """The name under which tracebacks show the code of a class."""
    return getattr(sys.modules.get(kind.__module__), "__file__", None) or ""


@contextmanager
def blaming(file: str, kind: type[MacrosweepError] = InputError) -> Iterator[None]:
    """Report an exception from the code in `file` by its line there, in place of a traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        if not frames or isinstance(error, MacrosweepError):
            raise
        frame = frames[-1]
        inside = "" if frame.name == "<module>" else f", in {frame.name}"
        raise kind(
            f"{file}, line {frame.lineno}{inside}: {_explained(error)}\n    {(frame.line or '')[:200]}"
        ) from error


def _explained(error: BaseException) -> str:
    holder = getattr(error, "obj", None)
    if isinstance(error, AttributeError) and type(holder).__name__ == "Values":
        return f"there is no {error.name!r} here. {suggest(str(error.name), vars(holder))}"
    text = f"{type(error).__name__}: {str(error)[:300]}"
    if isinstance(error, ModuleNotFoundError):
        return f"{text}. A model is one file, and may import only installed packages."
    if "truth value of an array" in text or "arrays can be converted to Python scalars" in text:
        return f"{text} Equations work on whole arrays: use np.where for `if`, and np.log for math.log."
    return text


def fail(kind: type, member: str | None, problem: str, near: object = None) -> NoReturn:
    """Raise InputError at the line of a class's member."""
    raise InputError(f"{_place(kind, member, near)}: {problem}") from None


def _place(kind: type, member: str | None, near: object) -> str:
    """The line of the text `near` in a class's member, or of the member, or of the class."""
    owner = next(
        (base for base in kind.__mro__ if member in vars(base) and file_of(base) == file_of(kind)), kind
    )
    file = file_of(kind)
    nodes = ast.walk(ast.parse("".join(linecache.getlines(file))))
    found: Any = next(
        (each for each in nodes if isinstance(each, ast.ClassDef) and each.name == owner.__name__), None
    )
    if found is None:
        return kind.__name__
    for statement in found.body:
        targets = getattr(statement, "targets", [getattr(statement, "target", None)])
        if member and member in (
            getattr(statement, "name", None),
            *(getattr(each, "id", None) for each in targets),
        ):
            texts = [
                each for each in ast.walk(statement) if isinstance(each, ast.Constant) and each.value == near
            ]
            found = texts[-1] if near is not None and texts else statement
    return f"{file}, line {found.lineno}"
