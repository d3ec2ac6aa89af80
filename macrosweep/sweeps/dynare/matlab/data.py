"""`load`: the variables of a `.mat` file, or the table of numbers in a text file."""

from __future__ import annotations

import base64
import io
import math
import posixpath
import re
import warnings
from typing import Any

import numpy as np

from macrosweep.sweeps.dynare.matlab.folders import Folders
from macrosweep.sweeps.dynare.matlab.values import MAX_ELEMENTS, Row, Unknown, Value, matrix
from macrosweep.sweeps.dynare.source import Place


def with_extension(name: str) -> str:
    return name if posixpath.splitext(name)[1] else name + ".mat"


def load(folders: Folders, name: str, place: Place) -> dict[str, Value] | Value:
    """Return the variables by name for a `.mat` file, and the matrix for a text file."""
    name = with_extension(name)
    if not (found := folders.find(name)):
        raise Unknown(f"there is no file {name[:200]} beside the model to load")
    content = found[1]
    if name.lower().endswith(".mat"):
        return _variables(content, name, place)
    lines = (re.split("[%#]", line)[0].replace(",", " ").replace(";", " ") for line in content.split("\n"))
    try:
        table = np.array([line.split() for line in lines if line.strip()], dtype=float, ndmin=2)
    except ValueError:
        raise place.error(f"{name} is not a table of numbers.") from None
    return _value(table, place)


def _variables(content: str, name: str, place: Place) -> dict[str, Value]:
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            file = io.BytesIO(base64.b64decode(content))
            sizes = {key: math.prod(shape) for key, shape, _ in whosmat(file)}
            found = loadmat(file, variable_names=[key for key in sizes if sizes[key] <= MAX_ELEMENTS])
    except Exception as error:  # SciPy raises many kinds on a damaged file.
        raise place.error(f"cannot read {name} ({error}). Save it again with `save -v7`.") from None
    return {key: _value(found.get(key), place) for key in sizes}


def _value(array: Any, place: Place) -> Value:
    if isinstance(array, np.ndarray) and array.size <= MAX_ELEMENTS:
        if array.dtype.kind in "fiub" and array.ndim == 2:
            return matrix(array.astype(float))
        if array.dtype.kind == "U":
            return str(array[0]) if array.size == 1 else tuple(str(row).rstrip() for row in array)
        if array.dtype.names and array.size == 1:
            return {key: _value(array.flat[0][key], place) for key in array.dtype.names}
        if array.dtype == object and 1 in array.shape:
            return (Row if len(array) == 1 else tuple)(_value(item, place) for item in array.flat)
    return Unknown(
        f"only text, structs and real matrices of up to {MAX_ELEMENTS:,} numbers are loaded", place
    )
