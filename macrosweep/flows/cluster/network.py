"""Where a cluster listens, and how its connections are protected."""

from distributed.security import Security

LOOPBACK = "127.0.0.1"


def configured_security() -> Security | None:
    """Dask's own TLS settings, if they ask for encryption."""
    security = Security()
    return security if security.require_encryption else None
