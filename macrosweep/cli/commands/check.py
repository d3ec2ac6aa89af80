"""`macrosweep check`"""

from typing import Annotated

import typer

from macrosweep.cli.commands._stored import At, Baseline, Directory, Run, open_results, single_values
from macrosweep.errors import InputError

VERDICT_STYLES = {"holds": "green", "fails": "red", "undecided": "yellow"}


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    directory: Directory,
    claims: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CLAIM]...",
            help='Such as "cycle.u.skewness > 0.5" or "increasing(cycle.u.std, benefit)". '
            "[default: the spec's checks]",
        ),
    ] = None,
    baseline: Baseline = None,
    at: At = None,
    strict: Annotated[bool, typer.Option("--strict", help="Require every point to be solved.")] = False,
    beyond_noise: Annotated[
        bool, typer.Option("--beyond-noise", help="Leave the points within sampling noise undecided.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    run: Run = None,
) -> None:
    """Test claims at every point of a sweep.

    Exits 0 if all of them hold, and 1 if one fails or cannot be decided.
    """
    import json
    from dataclasses import asdict

    from macrosweep.api.console import say
    from macrosweep.sweeps.analysis.claims import check_claim, claim_details
    from macrosweep.sweeps.analysis.derived import json_attribute

    results, centre = open_results(directory, run, at), single_values(baseline, "--baseline")
    named = {claim: claim for claim in claims or ()} or json_attribute(results.ds, "spec").get("checks")
    if not named:
        raise InputError('The spec has no [checks], so give a claim, such as "ergodic.u.mean < 0.06".')
    found = {
        name: asdict(check_claim(results, claim, baseline=centre, strict=strict, beyond_noise=beyond_noise))
        for name, claim in named.items()
    }
    if as_json:
        typer.echo(json.dumps(found, indent=2))
    else:
        for name, result in found.items():
            say(name if name == result["claim"] else f"{name}: {result['claim']}", style="bold")
            say(f"  {result['summary']}", style=VERDICT_STYLES[result["verdict"]])
            for label, text in claim_details(result):
                say(f"  {label}: {text}")
    if any(result["verdict"] != "holds" for result in found.values()):
        raise typer.Exit(1)
