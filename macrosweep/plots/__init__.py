"""Figures of a sweep. Importing any module here loads matplotlib."""
