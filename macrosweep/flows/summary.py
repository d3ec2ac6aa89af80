"""A run in a few lines of plain text, for the terminal and for Prefect."""

from __future__ import annotations

import json
from collections.abc import Sequence

from macrosweep.flows.reporter import counted, duration
from macrosweep.storage.store import Store
from macrosweep.storage.tally import AMBIGUOUS_SHARE, summarise

_VALUES_SHOWN = 12


def outcome_lines(store: Store) -> list[str]:
    """Counts by status, an example of each kind of failure, the accuracy, and the spec's checks."""
    summary = summarise(store)
    counts = summary["counts"]
    total = sum(counts.values())
    lines = []
    for label, count in counts.items():
        # Rounded down, so that one failure in a million does not read as 100%.
        line = f"  {label:<16}{count:>{len(f'{total:,}')},}{1000 * count // total / 10:>7.1f}%"
        if example := summary["examples"].get(label):
            where = f"at {example['point']}: " if example["point"] else ""
            line += f"  e.g. {where}{' '.join(example['reason'].split())}"
        lines.append(line)
    if "largest_euler_error" in summary:
        where = " away from kinks" if "kinked" in summary else ""
        lines.append(f"Largest Euler error of an ok point{where}: {summary['largest_euler_error']:.1e}")
    if "unjudged" in summary:
        lines.append(
            f"Perturbation leaves {counted(summary['unjudged'], 'point')} ok whatever the error "
            "(see judged_by); [solver] tolerance sets a limit"
        )
    if "largest_mean_error_at_kinks" in summary:
        lines.append(
            f"A kink leaves {counted(summary['kinked'], 'point')} ok by mean Euler error (see judged_by); "
            f"the largest mean: {summary['largest_mean_error_at_kinks']:.1e}"
        )
    if "ambiguous" in summary:
        lines.append(
            f"At {counted(summary['ambiguous'], 'ok point')}, over {AMBIGUOUS_SHARE:.2%} of periods "
            "have several equilibria: see multiplicity_share"
        )
    for kind in summary.get("warnings", []):
        where = f", e.g. at {kind['point']}" if kind["point"] else ""
        lines.append(f"Warning for {counted(kind['count'], 'point')}{where}: {kind['text']}")
    for name, check in (store.record("checks") or {}).items():
        lines.append(f"Check {name}: {check['claim']}")
        lines.append(f"  {check['summary']}")
    return lines


def shortfall(store: Store, *, strict: bool) -> str | None:
    """Why a finished run counts as a failure."""
    counts = store.record("summary")["counts"]
    failed = sum(counts.values()) - counts.get("ok", 0)
    if "ok" not in counts:
        return "No point is ok."
    return f"--strict: {counted(failed, 'point')} did not end ok." if strict and failed else None


def contents_lines(store: Store) -> list[str]:
    """The axes, the fixed parameters and the arrays."""
    lines = ["Axes:"] if store.dims else []
    for dim in store.dims:
        values = store.labels(dim).tolist()
        lines.append(f"  {dim} ({len(values):,}): {listed(values)}")
    if fixed := store.record("spec").get("parameters"):
        lines.append("Fixed: " + ", ".join(f"{name}={value}" for name, value in fixed.items()))
    arrays = [f"{name}({', '.join(dims)})" if dims else name for name, dims in store.inner_dims().items()]
    return [*lines, f"Arrays: {', '.join(arrays)}", "Points:"]


def listed(values: Sequence[object]) -> str:
    half = _VALUES_SHOWN // 2
    shown = values if len(values) <= _VALUES_SHOWN else (*values[:half], "...", *values[-half:])
    return ", ".join(f"{value:.6g}" if isinstance(value, float) else str(value) for value in shown)


def work_line(store: Store) -> str:
    work = store.record("work")
    parts = [f"Solved {counted(work['solved'], 'point')}"]
    parts += [f"reused {work['reused']:,} from earlier runs"] if work["reused"] else []
    parts += [f"kept {work['resumed']:,} from before the interruption"] if work["resumed"] else []
    return f"{', '.join(parts)} in {duration(work['seconds'])}."


def opening_lines(store: Store, *, is_latest: bool) -> list[str]:
    place = store.folder.parent if is_latest else store.folder
    path = json.dumps(place.url, ensure_ascii=False)
    return [f"Store: {store.folder}", f"Open it: import macrosweep; ds = macrosweep.open_sweep({path})"]


def closing_lines(store: Store, *, is_new: bool) -> list[str]:
    work = [work_line(store)] if is_new else []
    return [*work, *outcome_lines(store), *opening_lines(store, is_latest=True)]


def size_text(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
