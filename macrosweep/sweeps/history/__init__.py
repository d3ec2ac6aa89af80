"""How a run relates to earlier ones: its fingerprint, what it can reuse, and what changed."""
