"""Does a result survive? A claim is tested at every point, and its failures are located."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Coordinate, Layout
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import (
    Axes,
    Axis,
    format_list,
    format_point,
    format_value,
)
from macrosweep.sweeps.analysis.derived import json_attribute
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.expressions.conditions import assess, previous_place
from macrosweep.sweeps.expressions.parser import parse_claim
from macrosweep.sweeps.expressions.values import Points

if TYPE_CHECKING:
    from xarray import Dataset

# A margin of fewer standard errors than this is within sampling noise.
NOISE_BAND = 2.0


@dataclass(frozen=True)
class ClaimResult:
    """How a claim fared. It is true only when the verdict is "holds".

    The verdict is "fails" if any solved point fails. It is "undecided" if none passes, a statistic is
    undefined at a solved point, or points are pending. `share` is of the solved points.

    `within_noise` counts the points whose margin is under two standard errors of the simulation, and
    `noise_unknown` those that have no standard errors. `samples_to_settle` says about how many samples
    would take "half" of the former, and "all" of them, out of the noise.
    """

    claim: str
    verdict: str
    summary: str
    share: float | None
    passed: int
    failed: int
    undefined: int
    unsolved: dict[str, int]
    excluded: int
    baseline: dict[str, Any]
    worst: dict[str, Any] | None
    nearest_failure: dict[str, Any] | None
    flips: dict[str, dict[str, Any]]
    within_noise: int = 0
    noise_unknown: int = 0
    samples_to_settle: dict[str, int | None] | None = None

    def __bool__(self) -> bool:
        return self.verdict == "holds"

    def __str__(self) -> str:
        details = [f"  {label}: {text}" for label, text in claim_details(asdict(self))]
        return "\n".join([self.claim, f"  {self.summary}", *details])


def validate_checks(
    checks: Mapping[str, str], layout: Layout, space_coords: Mapping[str, Coordinate]
) -> None:
    """Raise InputError for the first entry of `[checks]` that could not be tested on this sweep."""
    if not checks:
        return
    axes = Axes(space_coords)
    for name, text in checks.items():
        try:
            parse_claim(text, layout, axes)
        except InputError as error:
            raise InputError(f"checks.{name}: {error}") from None


def evaluate_checks(ds: Dataset, checks: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Test each named claim. The results are the fields of `ClaimResult`, fit for JSON."""
    if not checks:
        return {}
    results = Results(ds)
    return {name: asdict(check_claim(results, text)) for name, text in checks.items()}


def claim_outcomes(results: Results, text: str) -> Array:
    """At each point, 1 if the claim is true, 0 if it is false, and NaN if it is not tested."""
    points = Points(results.ds, status=results.status, with_noise=False)
    return assess(parse_claim(text, results.layout, results.axes), points).outcome


def check_claim(
    results: Results,
    text: str,
    *,
    baseline: Mapping[str, Any] | None = None,
    strict: bool = False,
    beyond_noise: bool = False,
) -> ClaimResult:
    """Test one claim, or the entry of `[checks]` that has this name.

    With `strict`, any unsolved point leaves it undecided. With `beyond_noise`, a point within sampling
    noise neither passes nor fails.
    """
    axes, points = results.axes, results.points
    text = json_attribute(results.ds, "spec").get("checks", {}).get(text, text)
    claim = parse_claim(text, results.layout, axes)
    centre = axes.baseline(baseline)
    inside, tested, (holds, margin, score) = assess(claim, points)
    known = ~np.isnan(margin)
    noisy, unmeasured = known & (np.abs(score) < NOISE_BAND), known & np.isnan(score)
    decided = known & ~(noisy | unmeasured) if beyond_noise else known
    passes, fails = decided & holds, decided & ~holds
    passed, failed, undefined = int(passes.sum()), int(fails.sum()), int((tested & ~known).sum())
    unsolved = results.counts(inside & ~tested)

    open_points = (tested & ~decided).any() or "pending" in unsolved or (strict and unsolved)
    verdict = "fails" if failed else "undecided" if open_points or not passed else "holds"

    def describe(index: tuple[int, ...] | None) -> dict[str, Any] | None:
        if index is None:
            return None
        values = {each.text: float(points.read(each)[index]) for each in claim.condition.references}
        return {
            "point": axes.point(index),
            "values": {name: value for name, value in values.items() if not math.isnan(value)},
            "margin": float(margin[index]) + 0.0 if math.isfinite(margin[index]) else None,
        }

    candidates = fails if failed else passes
    least = np.where(candidates, margin, np.inf).min()
    outcome = np.where(decided, passes, np.nan)
    home = axes.nearest(centre, decided)
    flipping = axes.varying if passed and failed else []
    result = ClaimResult(
        claim=text,
        verdict=verdict,
        summary="",
        share=passed / int(tested.sum()) if tested.any() else None,
        passed=passed,
        failed=failed,
        undefined=undefined,
        unsolved=unsolved,
        excluded=int((results.present & ~inside).sum()),
        baseline=centre,
        worst=describe(axes.nearest(centre, candidates & (margin == least))),
        nearest_failure=describe(axes.nearest(centre, fails)),
        flips={axis.name: _flips(axis, outcome, home or (), axes.is_sampled) for axis in flipping},
        within_noise=int(noisy.sum()),
        noise_unknown=int(unmeasured.sum()),
        samples_to_settle=_samples_to_settle(results, score, noisy) if noisy.any() else None,
    )
    noun = "point" if claim.condition.uses("status") else "solved point"
    return replace(result, summary=_summary(result, int(tested.sum()), noun, beyond_noise))


def _samples_to_settle(results: Results, score: Array, noisy: Array) -> dict[str, int | None] | None:
    """Standard errors fall with the root of the samples. No number of them settles a margin of zero."""
    samples = json_attribute(results.ds, "spec").get("simulation", {}).get("samples")
    if samples is None:
        axis = results.axes.get("simulation_samples") or results.axes.get("samples")
        if axis is None:
            return None
        samples = axis.broadcast(axis.numbers)
    with np.errstate(all="ignore"):
        needed = np.sort((samples * (NOISE_BAND / score) ** 2)[noisy])
    shares = {"half": needed[(len(needed) - 1) // 2], "all": needed[-1]}
    return {name: _rounded_up(count) if math.isfinite(count) else None for name, count in shares.items()}


def _rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(0, int(math.log10(count)) - 1)
    return int(math.ceil(count / unit) * unit)


def _flips(axis: Axis, outcome: Array, home: tuple[int, ...], sampled: bool) -> dict[str, Any]:
    """Where the outcome (1, 0 or NaN) changes between neighbours along one axis."""
    others = tuple(each for each in range(outcome.ndim) if each != axis.position)
    failing = axis.values[(outcome == 0).any(axis=others)]
    found: dict[str, Any] = {"lines": 0, "lines_that_flip": 0, "steps": [], "through_baseline": None}
    if axis.is_numeric:
        found["failing_range"] = [failing.min().item(), failing.max().item()]
    else:
        found["failing_values"] = list(dict.fromkeys(failing.tolist()))
    if not axis.lines.size or (sampled and axis.name != axis.dim):
        return found
    lines = axis.to_lines(outcome)
    flipped, steps = _steps(axis, lines, np.broadcast_to(axis.lines, lines.shape))
    found["lines"] = int(((~np.isnan(lines)).sum(axis=-1) > 1).sum())
    found["lines_that_flip"], found["steps"] = flipped, steps
    if len(places := axis.line_through(home)):
        found["through_baseline"] = _steps(axis, axis.along(outcome, home)[places], places)[1]
    return found


def _steps(axis: Axis, lines: Array, positions: Array) -> tuple[int, list[dict[str, Any]]]:
    """The number of lines that flip, and each step at which some do, the commonest first."""
    before = previous_place(lines)
    flips = (before >= 0) & (np.abs(lines - np.take_along_axis(lines, before, axis=-1)) == 1)
    rows = [np.take_along_axis(positions, before, axis=-1)[flips], positions[flips], lines[flips].astype(int)]
    kinds, counts = np.unique(np.stack(rows, axis=1), axis=0, return_counts=True)
    steps = [
        {"between": axis.values[[low, high]].tolist(), "then": "holds" if then else "fails", "lines": count}
        for (low, high, then), count in zip(kinds.tolist(), counts.tolist(), strict=True)
    ]
    return int(flips.any(axis=-1).sum()), sorted(steps, key=lambda step: -step["lines"])


def _summary(result: ClaimResult, tested: int, noun: str, beyond_noise: bool) -> str:
    parts = [f"there is no {noun} to test"]
    if tested:
        # Rounded down, so that one failure in a million does not read as 100%.
        share = f"{1000 * result.passed // tested / 10:g}%"
        true = "true beyond noise" if beyond_noise else "true"
        parts = [f"{true} at {result.passed:,} of {tested:,} {noun}{'s' * (tested > 1)} ({share})"]
    if result.within_noise:
        parts.append(f"{result.within_noise:,} within sampling noise")
    if result.undefined:
        parts.append(f"undefined at {result.undefined:,}")
    if result.unsolved:
        kinds = ", ".join(f"{count:,} {label}" for label, count in result.unsolved.items())
        parts.append(f"{sum(result.unsolved.values()):,} unsolved and not tested ({kinds})")
    if result.excluded:
        parts.append(f"{result.excluded:,} outside the claim")
    return f"{result.verdict}: {'; '.join(parts)}"


def claim_details(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The findings behind a summary, as labelled lines of plain text."""
    details = []
    if needed := result.get("samples_to_settle"):
        details.append(("noise", _settling_text(needed["half"], needed["all"], result["within_noise"])))
    if unknown := result.get("noise_unknown"):
        details.append(("noise", f"unknown at {unknown:,} of the points, which lack standard errors"))
    if result["worst"]:
        details.append(("worst point" if result["failed"] else "closest call", _point_text(result["worst"])))
    if result["nearest_failure"] and result["baseline"]:
        details.append(("baseline", format_point(result["baseline"])))
        details.append(("nearest failure", _point_text(result["nearest_failure"])))
    return details + [(f"along {name}", _flips_text(flips)) for name, flips in result["flips"].items()]


def _settling_text(half: int | None, every: int | None, count: int) -> str:
    if half is None:
        return "more samples would not settle a margin of zero"
    if half == every:
        return f"about {half:,} samples would settle {'that point' if count == 1 else f'those {count:,}'}"
    return f"about {half:,} samples would settle half of those {count:,}" + (
        f", and {every:,} all of them" if every else ""
    )


def _point_text(found: Mapping[str, Any]) -> str:
    facts = [format_point(found["values"])] if found["values"] else []
    facts += [] if found["margin"] is None else [f"margin {found['margin']:.3g}"]
    return format_point(found["point"]) + (f" ({'; '.join(facts)})" if facts else "")


def _step_text(step: Mapping[str, Any]) -> str:
    low, high = map(format_value, step["between"])
    return f"{'starts' if step['then'] == 'holds' else 'stops'} holding between {low} and {high}"


def _flips_text(flips: Mapping[str, Any]) -> str:
    if not flips["lines"]:
        if "failing_values" in flips:
            return f"failures have {format_list([str(value) for value in flips['failing_values']])}"
        return "failures lie in [{}, {}]".format(*map(format_value, flips["failing_range"]))
    if not flips["steps"]:
        return "never flips"
    if flips["lines"] == 1:
        return format_list([_step_text(step) for step in flips["steps"]])
    text = f"flips on {flips['lines_that_flip']:,} of {flips['lines']:,} lines"
    text += f", most often it {_step_text(flips['steps'][0])}"
    if flips["through_baseline"] is not None:
        at_home = format_list([_step_text(step) for step in flips["through_baseline"]])
        text += f"; on the baseline's line it {at_home or 'never flips'}"
    return text
