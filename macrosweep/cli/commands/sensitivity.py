"""`macrosweep sensitivity`"""

from typing import Annotated

import typer

from macrosweep.cli.commands._stored import At, Baseline, Directory, Run, open_results, single_values
from macrosweep.errors import MacrosweepError


def register(app: typer.Typer) -> None:
    app.command()(sensitivity)


def sensitivity(
    directory: Directory,
    statistics: Annotated[list[str], typer.Argument(metavar="STATISTIC...", help="Such as cycle.u.std.")],
    baseline: Baseline = None,
    at: At = None,
    run: Run = None,
) -> None:
    """Rank the axes by variance shares and local elasticities."""
    import numpy as np

    from macrosweep.api.console import number, print_table, say
    from macrosweep.sweeps.analysis.axes import format_point
    from macrosweep.sweeps.analysis.sensitivity import variance_shares
    from macrosweep.sweeps.analysis.sensitivity_local import local_elasticities

    results = open_results(directory, run, at)
    centre = results.axes.baseline(single_values(baseline, "--baseline"))
    for position, quantity in enumerate([results.quantity(text) for text in statistics]):
        if np.isnan(quantity.values).all():
            raise MacrosweepError(f"No solved point has a value of {quantity.text}.")
        say(
            "\n" * bool(position) + ": ".join(dict.fromkeys([quantity.text, quantity.long_name])),
            style="bold",
        )
        shares = variance_shares(quantity.values, results.axes, results.rounding(quantity.text))
        say(f"\nVariance shares: {shares.method or 'none'}.")
        if shares.caveat:
            say(shares.caveat, style="yellow")
        if shares.shares:
            print_table(*shares.listing())
        local = local_elasticities(quantity.values, results.axes, centre)
        if local.elasticities:
            say(f"\nElasticities at {format_point(local.point)}, where it is {number(local.value, 4)}.")
            print_table(*local.listing(), digits=4)
            if local.caveat:
                say(local.caveat, style="yellow")
        else:
            say("\nElasticities: none. They need solved points that differ in one numeric parameter alone.")
