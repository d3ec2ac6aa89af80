"""A sweep's dataset, solved in this process with no workers and no store."""

import json

import numpy as np
import xarray as xr

import macrosweep.accessor  # noqa: F401
from macrosweep.storage.dataset import describe, labels
from macrosweep.sweeps.evaluate import Evaluator
from macrosweep.sweeps.history.fingerprint import code_digests, digest
from macrosweep.sweeps.load import load_spec


def swept(spec):
    spec = load_spec(spec)
    evaluator, space = Evaluator(spec), spec.space
    layout, arrays = evaluator.layout, evaluator.evaluate(np.arange(space.size))
    return xr.Dataset(
        {
            name: (
                space.dims + each.dims,
                arrays[name].reshape(space.shape + layout.shape(name)),
                describe(each),
            )
            for name, each in layout.arrays.items()
        },
        {
            name: (each.dim or name, labels(each), describe(each))
            for name, each in (space.coords | layout.coords).items()
        },
        {"spec": json.dumps(spec.to_dict()), "fingerprint": digest(code_digests(spec.model_source))},
    )
