"""The conditional saddle figures of Lee's Dancing on the Saddles."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from macrosweep.api.solution import solve
from macrosweep.api.solutions.base import Solution
from macrosweep.plots.saddles import beveridge_diagram, household_diagram, phase_diagram

# Lee's appendix names two income states and gives no numbers: these are chosen to set the saddles well apart.
EMPLOYMENT_CHAIN = {"shock_values": [0.1, 1.0], "shock_transition": [[0.7, 0.3], [0.1, 0.9]]}


def solutions() -> dict[str, Solution]:
    chains = {"rbc": {}, "aiyagari": EMPLOYMENT_CHAIN, "dmp_lee": {}}
    return {name: solve(name, output={"include": ["saddles"]}, **chain) for name, chain in chains.items()}  # type: ignore[arg-type]


def figures(solved: dict[str, Solution]) -> Iterator[tuple[str, Figure]]:
    yield "rbc-phase-diagram", phase_diagram(solved["rbc"])
    yield "aiyagari-saddles", household_diagram(solved["aiyagari"])
    yield "dmp-beveridge-loop", beveridge_diagram(solved["dmp_lee"])
