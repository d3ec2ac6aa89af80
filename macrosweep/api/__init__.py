"""What Python programs call. The names are published by `macrosweep` itself."""

from macrosweep.api.running import open_sweep, run

__all__ = ["open_sweep", "run"]
