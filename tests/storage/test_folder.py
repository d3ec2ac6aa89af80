import ntpath
from types import SimpleNamespace

import pytest

from macrosweep import InputError
from macrosweep.storage import folder
from macrosweep.storage.folder import Folder


@pytest.mark.parametrize("place", [r"Q:\results\matching", r"\\server\share\results"])
def test_a_missing_windows_drive_is_refused(monkeypatch, place):
    paths = SimpleNamespace(dirname=ntpath.dirname, lexists=lambda path: False)
    monkeypatch.setattr(folder, "os", SimpleNamespace(path=paths))
    with pytest.raises(InputError, match="there is no drive"):
        Folder(place).check_writable()
