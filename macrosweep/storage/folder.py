"""A results folder, on a disk or in an object store."""

from __future__ import annotations

import errno
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from macrosweep.errors import InputError, MacrosweepError

_URL = re.compile(r"([a-z][a-z0-9+]+)://")
_SECRET_VARIABLE = re.compile("SECRET|TOKEN|PASSWORD|ACCESS_KEY|API_KEY|AUTH_STRING", re.IGNORECASE)
_SHORTEST_SECRET = 6
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_REMOTE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp")
# Other processes write here too, so a cached listing would be stale.
_REMOTE_OPTIONS = {"use_listings_cache": False}


def redact(text: object) -> str:
    """Blank out the environment's credentials, and those inside any URL."""
    text = re.sub(r"(?<=://)[^/\s@]+@", "***@", str(text))
    for name, value in os.environ.items():
        if len(value) >= _SHORTEST_SECRET and _SECRET_VARIABLE.search(name):
            text = text.replace(value, "***")
    return text


@dataclass(frozen=True)
class Folder:
    """An absolute path or a URL. It holds no credentials, so it can be logged and sent to workers."""

    url: str

    @classmethod
    def at(cls, place: str | os.PathLike[str]) -> Folder:
        text = os.fspath(place).removeprefix("file://")
        if not text or "\0" in text:
            raise InputError(f"{text!r} is not the name of a folder.")
        if not _URL.match(text):
            return cls(os.path.abspath(os.path.expanduser(text)))
        if "@" in text or "?" in text:
            raise InputError(
                "A results URL cannot hold credentials or options ('@' or '?'). "
                "Give them in the environment, as in AWS_ACCESS_KEY_ID and AWS_ENDPOINT_URL."
            )
        if not text.partition("://")[2].strip("/"):
            raise InputError(f"{text} names no bucket.")
        return cls(text.rstrip("/"))

    def __str__(self) -> str:
        return self.url

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Folder, (self.url,)

    def __truediv__(self, name: str) -> Folder:
        return Folder(f"{self.url.rstrip('/')}/{name}")

    @property
    def is_local(self) -> bool:
        return not _URL.match(self.url)

    @property
    def name(self) -> str:
        return os.path.basename(self.url)

    @property
    def parent(self) -> Folder:
        return Folder(os.path.dirname(self.url))

    @cached_property
    def fs(self) -> Any:
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file")
        protocol = self.url.partition("://")[0]
        try:
            return fsspec.filesystem(protocol, **_REMOTE_OPTIONS)
        except ImportError as error:
            advice = "pip install s3fs" if protocol.startswith("s3") else error
            raise InputError(f"{protocol}:// needs another package: {advice}") from None
        except ValueError:
            raise InputError(f"{protocol}:// is not a kind of storage that fsspec knows.") from None

    def zarr_store(self, *, read_only: bool) -> Any:
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        return FsspecStore.from_url(self.url, storage_options=dict(_REMOTE_OPTIONS), read_only=read_only)

    def sizes(self) -> dict[str, int]:
        """The size of each entry, by name. A missing folder is empty."""
        try:
            entries = self.fs.ls(self.url, detail=True)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        return {os.path.basename(entry["name"].rstrip("/")): entry["size"] for entry in entries}

    def read(self, name: str) -> str | None:
        try:
            return str(self.fs.cat_file((self / name).url).decode(errors="replace"))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, name: str, text: str) -> None:
        """Readers see the old text or the new, never a part."""
        if not self.is_local:
            self.fs.pipe_file((self / name).url, text.encode())
            return
        draft = self / f".{uuid.uuid4().hex}.partial"
        try:
            with open(draft.url, "w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft.url, (self / name).url)
        finally:
            self.remove(draft.name)

    def create(self, name: str, text: str) -> bool:
        """Write a file unless it is there. Of several who try at once, exactly one gets True."""
        try:
            if not self.is_local:
                self.fs.pipe_file((self / name).url, text.encode(), mode="create")
                return True
            # On a disk, fsspec would look first and write afterwards.
            with open((self / name).url, "x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            return False
        except OSError as error:
            if error.errno in _DISK_FULL:
                self.remove(name)
            raise
        return True

    def remove(self, name: str, *, recursive: bool = False) -> None:
        with suppress(FileNotFoundError):
            if recursive:
                self.fs.rm((self / name).url, recursive=True)
            else:
                self.fs.rm_file((self / name).url)

    def check_writable(self) -> None:
        """Refuse a place that cannot become a folder, without creating anything."""
        if not self.is_local:
            self.fs  # noqa: B018
            return
        existing = self.url
        while not os.path.lexists(existing):
            if existing == os.path.dirname(existing):
                raise InputError(f"Cannot keep results in {self}: there is no drive {existing}")
            existing = os.path.dirname(existing)
        if not os.path.isdir(existing):
            raise InputError(f"Cannot keep results in {self}: {existing} is not a folder.")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"Cannot keep results in {self}: no permission to write in {existing}.")

    @contextmanager
    def explaining(self, action: str) -> Iterator[None]:
        """Turn a failure of the disk or the object store into one message."""
        try:
            yield
        except Exception as error:
            if not (isinstance(error, OSError) or type(error).__module__.startswith(_REMOTE_LIBRARIES)):
                raise
            cause = getattr(error, "strerror", None) or error
            full = getattr(error, "errno", None) in _DISK_FULL
            advice = " Free some space: the same command then carries on from here." if full else ""
            raise MacrosweepError(redact(f"Cannot {action} {self}: {cause}.{advice}")) from None
