"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.storage.metadata import MARKER


def output_path(path: str | os.PathLike[str]) -> Path:
    """Refuse, before any work, a place that cannot take the file."""
    if "://" in str(path):
        raise InputError(f"{path} is a URL. Give a local file.")
    target = Path(path).expanduser()
    if os.path.isdir(target):
        raise InputError(f"{target} is a folder. Give the name of a file.")
    if any(os.path.isfile(folder / MARKER) for folder in target.absolute().parents):
        raise InputError(f"{target} is inside a run, which must not change. Write it somewhere else.")
    return target


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a draft, which takes the target's place only if nothing goes wrong."""
    draft = target.parent / f".{secrets.token_hex(6)}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise MacrosweepError(f"Cannot write {target}: {error.strerror or error}.") from None
