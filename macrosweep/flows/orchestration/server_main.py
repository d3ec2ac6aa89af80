"""The process of a local Prefect server. It prints its port once it is up, and ends with its parent."""

from __future__ import annotations

import asyncio
import gc
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO

from filelock import lock_descriptor


def main() -> None:
    port, temporary = int(sys.argv[1]), sys.argv[2] == "temporary"
    # A shutdown sends this to every process, and the parent still has its run's end to record.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    announce = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    listener = socket.create_server(("127.0.0.1", port))
    # asyncio leaves this unset on a socket that it is handed, which delays every answer by 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    port = listener.getsockname()[1]
    os.environ["PREFECT_SERVER_API_HOST"], os.environ["PREFECT_SERVER_API_PORT"] = "127.0.0.1", str(port)
    migrating = threading.Lock()
    servers: list[uvicorn.Server] = []

    def end_with_parent() -> None:
        os.read(0, 1)
        # A kill in the middle of a migration would ruin the user's Prefect database.
        with migrating:
            if not servers:
                os._exit(0)
            servers[0].should_exit = True

    threading.Thread(target=end_with_parent, daemon=True).start()
    # Imports make many objects and no garbage.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    app = create_app(ephemeral=temporary, final=True)
    server = uvicorn.Server(
        uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    )
    server.handle_exit = lambda sig, frame: None  # type: ignore[method-assign]

    async def serve() -> None:
        with _turn_to_start(get_current_settings().home), migrating:
            serving = asyncio.create_task(server.serve([listener]))
            while not (server.started or serving.done()):
                await asyncio.sleep(0.01)
            servers.append(server)
        gc.freeze()
        gc.enable()
        if server.started:
            with suppress(OSError):
                print(port, file=announce, flush=True)
        await serving

    asyncio.run(serve())
    # Tearing down the interpreter would take another second.
    os._exit(0)


def _turn_to_start(home: Path) -> IO[str]:
    """Servers that start together must not both migrate one database."""
    home.mkdir(parents=True, exist_ok=True)
    file = (home / "macrosweep-start.lock").open("a")
    with suppress(OSError):
        lock_descriptor(file.fileno())
    return file
