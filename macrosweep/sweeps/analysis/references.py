"""Moved to `sweeps.expressions.references`."""

from macrosweep.sweeps.expressions.references import Reference, dataset_layout, labels_of, parse_reference

__all__ = ["Reference", "dataset_layout", "labels_of", "parse_reference"]
