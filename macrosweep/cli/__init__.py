"""The `macrosweep` command."""

import gc


def main() -> None:
    # Imports make many lasting objects, and scanning them over and over slows every command's start.
    gc.set_threshold(50_000)
    from macrosweep.cli.app import build_app

    try:
        build_app()(prog_name="macrosweep")
    finally:
        # The interpreter would scan them all once more on its way out.
        gc.freeze()
