"""What a spec holds: its tables, and the points that they span."""
