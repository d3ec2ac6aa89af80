"""The statistics that every family shares. Each is computed once, from what a solved batch provides."""
