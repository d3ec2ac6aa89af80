"""Where MATLAB looks for a file: in the current folder, then in those added to its path."""

from __future__ import annotations

import posixpath

from macrosweep.sweeps.dynare.source import Files

# `pwd` calls the folder of the .mod file by this name, so that no result depends on where it is.
_HOME = "<folder>"


class Folders:
    """Every name is relative to the folder of the `.mod` file."""

    def __init__(self, files: Files) -> None:
        self.files, self._current, self._added = files, ".", list[str]()

    def _resolved(self, name: str, folder: str) -> str:
        name = name.replace("\\", "/")
        is_from_home = name.startswith(_HOME)
        return posixpath.normpath(f".{name[len(_HOME) :]}" if is_from_home else posixpath.join(folder, name))

    def path(self, name: str) -> str:
        return self._resolved(name, self._current)

    def current(self) -> str:
        return f"{_HOME}/{self._current}"

    def change(self, folder: str) -> None:
        self._current = self.path(folder)

    def add(self, folder: str) -> None:
        """An absolute path is that of Dynare or a toolbox, which is not part of the model."""
        folder = self.path(folder)
        if not (posixpath.isabs(folder) or ":" in folder or folder in self._added):
            self._added.insert(0, folder)

    def find(self, name: str) -> tuple[str, str] | None:
        """Return the path and the text of a file, if there is one."""
        for folder in (self._current, *self._added[:20]):
            path = self._resolved(name, folder)
            if (text := self.files.text(path)) is not None:
                return path, text
        return None
