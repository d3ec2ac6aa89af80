"""Start a Python process that serves this one over its standard input and output."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from typing import IO


def start_child(
    module: str, *arguments: str, env: Mapping[str, str], stderr: IO[bytes] | None = None
) -> subprocess.Popen[bytes]:
    """Run a module's `main()` with this process's import path, and without the user's `__main__`.

    Whatever builds on multiprocessing, as loky and pebble do, refuses to start inside a Dask worker,
    which is a daemonic process.
    """
    code = f"import json, sys; sys.path[:] = json.loads(sys.argv.pop(1)); from {module} import main; main()"
    import_path = json.dumps([os.path.abspath(each) for each in sys.path])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code, import_path, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env=env,
        # On Unix and on Windows, so that Ctrl-C is the parent's to handle.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
