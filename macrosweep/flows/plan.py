"""Decide, without writing anything, whether a sweep is done already, half done, or new."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import macrosweep
from macrosweep.flows.options import Options, usable_cores
from macrosweep.schema import Layout, Status
from macrosweep.solvers.base_model import BaseModel
from macrosweep.storage import runs
from macrosweep.storage.damage import has_labels, inspect_store
from macrosweep.storage.folder import Folder
from macrosweep.storage.store import Store
from macrosweep.storage.tiling import Tiling
from macrosweep.sweeps.blocks import choose_tiling
from macrosweep.sweeps.evaluate import spec_layout
from macrosweep.sweeps.history.fingerprint import (
    basis_changes,
    basis_of,
    digest,
    library_versions,
    space_digest,
)
from macrosweep.sweeps.history.reuse import Reuse
from macrosweep.sweeps.spec.spec import Spec
from macrosweep.sweeps.spec.tables import ClusterSettings

# Workers may join a running scheduler at any time, so its blocks are cut for a fair-sized cluster.
_ASSUMED_REMOTE_WORKERS = 32


@dataclass(frozen=True)
class Plan:
    """`existing` is the run to carry on with; if it is finished, there is nothing to do."""

    spec: Spec
    layout: Layout
    code: dict[str, str]
    attrs: dict[str, Any]
    tiling: Tiling
    reuse: Reuse
    existing: Store | None
    previous: Store | None
    note: str | None

    @property
    def is_done(self) -> bool:
        return self.existing is not None and self.existing.is_finished


def batch_queue_of(spec: Spec, options: Options) -> ClusterSettings | None:
    """The spec's [cluster], unless the options choose other workers."""
    return spec.cluster if options.scheduler is None and options.workers is None else None


def runs_locally(spec: Spec, options: Options) -> bool:
    return options.scheduler is None and batch_queue_of(spec, options) is None


def expected_workers(spec: Spec, options: Options) -> int:
    """How many points may be solved at once."""
    if runs_locally(spec, options):
        return options.workers or usable_cores()
    if queue := batch_queue_of(spec, options):
        return queue.max_workers * queue.cores // (queue.processes or 1)
    return _ASSUMED_REMOTE_WORKERS


def make_plan(spec: Spec, folder: Folder, options: Options) -> Plan:
    layout = spec_layout(spec)
    basis = basis_of(spec, layout)
    attrs = _attributes(spec, basis, options)
    history = runs.list_runs(folder)
    previous = runs.newest_finished(history)
    existing = _unfinished_twin(history, attrs)
    if existing is None and previous is not None and _still_answers(previous, attrs):
        existing = previous

    mode = (existing.attrs if existing else attrs)["mode"]
    earlier = [] if mode == "force" or (existing and existing.is_finished) else history[::-1]
    on_basis = [run for run in earlier if run is not existing and run.record("basis") == basis]
    reuse = Reuse(spec, layout, on_basis, only_ok=mode == "retry_failed")

    note = None
    if existing is not None:
        note = (
            f"Nothing to solve: {existing.name} has this spec and this code."
            if existing.is_finished
            else None
        )
    elif options.force and history:
        note = "Solving every point again, as asked."
    elif history:
        last = previous or history[-1]
        if reasons := basis_changes(last.record("basis"), basis) or reuse.conflicts.get(last.name):
            note = f"Cannot reuse {last.name}: {'; '.join(reasons)}."
    workers = expected_workers(spec, options) if existing is None else 1
    tiling = existing.tiling if existing else choose_tiling(spec, layout, workers, options.block_size)
    return Plan(spec, layout, basis["code"], attrs, tiling, reuse, existing, previous, note)


def _attributes(spec: Spec, basis: dict[str, Any], options: Options) -> dict[str, Any]:
    # Tables are kept as JSON text, which netCDF can hold too. The cluster's may contain credentials.
    stored_spec = json.dumps({key: value for key, value in spec.to_dict().items() if key != "cluster"})
    points = space_digest(spec.space)
    return {
        "name": spec.name,
        "model": spec.model_name,
        "spec": stored_spec,
        "defaults": json.dumps({each.name: each.default for each in spec.model.parameters}),
        "glossary": json.dumps(_glossary(spec.model)),
        "notes": json.dumps(spec.notes),
        "periods_per_year": spec.model.periods_per_year,
        "macrosweep_version": macrosweep.__version__,
        "libraries": json.dumps(library_versions()),
        "fingerprint": digest(basis["code"]),
        "basis": json.dumps(basis),
        "points_digest": points,
        "identity": digest([basis, json.loads(stored_spec), points]),
        "mode": "force" if options.force else "retry_failed" if options.retry_failed else "reuse",
        "created": runs.now(),
    }


def _glossary(model: BaseModel) -> dict[str, dict[str, Any]]:
    """What labels and tables say of each name, so that they need not run the model's code."""
    entries: dict[str, dict[str, Any]] = {
        name: {"meaning": each.long_name, "units": each.units}
        for name, each in {**model.innovations, **model.variables}.items()
    }
    # Where a user's model gives a variable a parameter's name, the variable's meaning is in its coordinates.
    entries |= {
        each.name: {"meaning": each.meaning, "units": each.units, "usual": each.usual}
        for each in model.parameters
    }
    return {name: entry | {"symbol": model.symbols.get(name, "")} for name, entry in entries.items()}


def _unfinished_twin(history: list[Store], attrs: dict[str, Any]) -> Store | None:
    """The newest run of this very sweep, if it is unfinished and was at least as thorough as is asked now."""
    twins = [run for run in history if run.attrs["identity"] == attrs["identity"]]
    if twins and not twins[-1].is_finished and has_labels(twins[-1]):
        started_as = twins[-1].attrs["mode"]
        if attrs["mode"] in ("reuse", started_as) or started_as == "force":
            return twins[-1]
    return None


def _still_answers(run: Store, attrs: dict[str, Any]) -> bool:
    if run.attrs["identity"] != attrs["identity"] or attrs["mode"] == "force":
        return False
    if attrs["mode"] == "retry_failed" and set(run.record("summary")["counts"]) != {Status.OK.label}:
        return False
    return inspect_store(run).damage is None
