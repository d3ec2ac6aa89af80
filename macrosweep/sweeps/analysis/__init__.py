"""Questions about a finished sweep: expressions, claims, sensitivity, verification and voting."""
