"""Run MATLAB's statements. Where a condition depends on parameters, both sides are run and merged."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.sweeps.dynare.matlab import graph
from macrosweep.sweeps.dynare.matlab.expressions import GLOBAL, Evaluator, Guard, Memory
from macrosweep.sweeps.dynare.matlab.functions import FUNCTIONS, operate, truth
from macrosweep.sweeps.dynare.matlab.graph import Node, Scalar
from macrosweep.sweeps.dynare.matlab.statements import Statement
from macrosweep.sweeps.dynare.matlab.values import EMPTY, Unknown, Value, known, merged, numeric
from macrosweep.sweeps.dynare.source import ParseError, Place, parse

ADVICE = "Compute the numbers elsewhere and assign them, or `load` them from a .mat file."
# These print, draw or save, so they cannot affect the solution.
HARMLESS = frozenset(
    """axis beep box clc clf close dbclear dbstop delete diary disp display drawnow dyntable echo
    fclose figure format fprintf grid hold legend mkdir more orient path pause pkg plot print printf randn
    rand rmpath rng saveas set skipline subplot tic title toc warning who whos xlabel xlim ylabel ylim
    assert bar clock cputime csvwrite datatomfile dlmwrite dyn_saveas dynare_version fflush hist histogram
    line mesh profile scatter set_dynare_seed sgtitle surf text writematrix writetable xlswrite
    zlabel""".split()  # noqa: SIM905
)
_NAMED = ("name", "field")
_ASSIGNMENT = re.compile(r"(\w+|\[[\w ,~]*\])(?: [.({][^=]*)? = ")


class Jump(Exception):
    """`break`, `continue`, or the end of what is read."""

    def __init__(self, kind: str) -> None:
        self.kind = kind


class Exit(Exception):
    """No point goes on from here: it has returned, or stopped with an error."""


@functools.lru_cache(maxsize=4096)
def parsed(text: str) -> Any:
    return parse(text, "matlab/matlab.lark")


class Runner(Evaluator):
    """Adds statements to expressions."""

    def script(self, name: str) -> list[Statement] | None:
        raise NotImplementedError

    def named(self, name: str, value: Value) -> Value:
        """Return what to keep of a value that is assigned to, or loaded as, a variable or field."""
        return value

    def run(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            self.place = statement.place
            self.spend(3)
            try:
                self.execute(statement)
            except ParseError as error:
                raise statement.place.error(f"{error} If this is MATLAB that is not read: {ADVICE}") from None
            except RecursionError:
                raise statement.place.error("calls or operators are nested too deeply.") from None

    def execute(self, statement: Statement) -> None:
        match statement.keyword:
            case "":
                self._simple(statement.text)
            case "if":
                self._if([statement, *statement.clauses], lambda text: self.condition(parsed(text)))
            case "switch":
                subject = self.attempt(self.value, parsed(statement.text))
                self._if(statement.clauses, functools.partial(self._matches, subject))
            case "for" | "parfor":
                self._for(statement)
            case "while":
                self._while(statement)
            case "try":
                self.run(statement.body)
            case "global":
                for name in statement.text.split():
                    self.memory.setdefault((GLOBAL, name), self.memory.get(self.key(name), EMPTY))
                    self.scope.globals.add(name)
            case "return" if self.scope.number:
                self.scope.returns.append((self.reached, self.memory, self.place))
                raise Exit
            case "break" | "continue" | "return":
                raise Jump(statement.keyword)
            case "function" | "arguments":
                pass
            case keyword:
                raise self.place.error(f"this `{keyword}` belongs to no block.")

    def needed(self, compute: Callable[..., Value], *arguments: Any) -> Any:
        """Return what is computed, or refuse the file."""
        result = self.attempt(compute, *arguments)
        if isinstance(result, Unknown):
            raise (result.place or self.place).error(f"{result.reason}. {ADVICE}")
        return result

    def _simple(self, text: str) -> None:
        first, assignment = text.partition(" ")[0], _ASSIGNMENT.match(text)
        held = self.variable(first)
        # A lone word may be the user's own script, which hides MATLAB's function.
        if (
            first in HARMLESS
            and not assignment
            and held is None
            and not (text == first and self.script(first))
        ):
            return
        try:
            tree = parsed(text)
        except ParseError as error:
            if not assignment:
                raise
            for name in re.findall(r"\w+", assignment[1]):
                self.store(name, Unknown(str(error).rstrip("."), self.place))
            return
        if tree.data == "assignment":
            self.assignment(*tree.children)
        elif tree.data in ("name", "call") and (callable(held) or (held is None and first not in FUNCTIONS)):
            self.needed(self.results, tree, 0)

    def assignment(self, target: Any, source: Any) -> None:
        targets = target.children[0].children if target.data == "matrix" else [target]
        for each, result in zip(targets, self.outcomes(source, len(targets)), strict=True):
            self.assign(each, self.named(str(each.children[-1]), result) if each.data in _NAMED else result)

    def outcomes(self, tree: Any, wanted: int) -> list[Value]:
        """Return so many results of an expression, each a value or the `Unknown` that says why not."""
        results = self.attempt(self.results, tree, wanted)
        if isinstance(results, Unknown):
            return [results] * wanted
        results = [*results, *[Unknown("this result of the function is not read")] * wanted]
        return [self.attempt(known, each) for each in results[:wanted]]

    def _matches(self, subject: Value, text: str) -> Scalar:
        def compare() -> Scalar:
            case = self.value(parsed(text))
            outcome: Scalar = False
            for option in case if isinstance(case, tuple) else (case,):
                if isinstance(subject, str) and isinstance(option, str):
                    outcome = outcome or subject == option
                else:
                    outcome = graph.apply(np.logical_or, outcome, truth(operate("==", subject, option)))
            return outcome

        return self.needed(compare)

    def _if(self, clauses: Sequence[Statement], test: Callable[[str], Scalar]) -> None:
        if clauses:
            self.place = clauses[0].place
            condition = clauses[0].keyword in ("else", "otherwise") or test(clauses[0].text)
            self._branch(condition, lambda: self.run(clauses[0].body), lambda: self._if(clauses[1:], test))

    def _branch(self, condition: Scalar, then: Callable[[], None], otherwise: Callable[[], None]) -> None:
        if isinstance(condition, Node):
            before = self.place, self.scope, self.memory, self.reached
            guards, returns = len(self.guards), len(self.scope.returns)
            try:
                return self._both_sides(condition, then, otherwise)
            except (Jump, InputError, Unknown):
                # The sides cannot be merged, so follow the one that the file's own parameters take.
                self.place, self.scope, self.memory, self.reached = before
                del self.guards[guards:], self.scope.returns[returns:]
                self.spend(0)
                condition = self.needed(self.fixed, condition)
        return then() if condition else otherwise()

    def _both_sides(self, condition: Node, then: Callable[[], None], otherwise: Callable[[], None]) -> None:
        place, memory, reached = self.place, self.memory, self.reached
        sides, is_narrowed = [], False
        for taken, side in ((condition, then), (Node(np.logical_not, condition), otherwise)):
            self.memory, self.reached = dict(memory), (entered := graph.choose(reached, taken, False))
            self.spend(len(memory) // 20)
            try:
                side()
                sides.append((self.memory, self.reached))
            except Exit:
                self.reached = False
            is_narrowed |= self.reached is not entered
        if not sides:
            raise Exit
        if len(sides) == 1:
            # A check that cannot be made is taken to pass.
            self.memory, self.reached = (
                sides[0][0],
                reached if graph.baseline_fault(condition) else sides[0][1],
            )
            return
        self.memory = self.merge(condition, sides[0][0], sides[1][0], place)
        self.reached = graph.choose(condition, sides[0][1], sides[1][1]) if is_narrowed else reached

    def merge(self, condition: Scalar, then: Memory, otherwise: Memory, place: Place) -> Memory:
        """What cannot be merged becomes unknown, which is harmless unless it is used."""
        return {key: merged(condition, then.get(key), otherwise.get(key), place) for key in then | otherwise}

    def _for(self, loop: Statement) -> None:
        tree = parsed(loop.text[1:-1] if loop.text.startswith("(") else loop.text)
        if tree.data != "assignment":
            raise self.place.error("syntax error: a loop starts as in `for i = 1:n`.")
        columns = self.needed(lambda: numeric(self.value(tree.children[1])))
        for each in columns.T:
            self.assign(tree.children[0], each[:, None])
            if not self._goes_on(lambda: self.run(loop.body)):
                break

    def _while(self, loop: Statement) -> None:
        """Record twice the passes that the file's own parameters need, and 20 more, for other points."""
        spare = 20
        while True:
            self.place = loop.place
            self.spend(40)
            condition = self.condition(parsed(loop.text))
            if graph.baseline_fault(condition):
                self.needed(self.fixed, condition)
            spare += 1 if graph.baseline_value(condition) else -1
            if not spare:
                self.stop_points(condition, "this loop needs too many passes")
            step = functools.partial(self._branch, condition, lambda: self.run(loop.body), lambda: None)
            if condition is False or not spare or not self._goes_on(step):
                return

    def _goes_on(self, one_pass: Callable[[], None]) -> bool:
        self.spend(3)
        try:
            one_pass()
        except Jump as jump:
            if jump.kind not in ("break", "continue"):
                raise
            return jump.kind == "continue"
        return True

    def stop_points(self, where: Scalar, reason: str) -> None:
        self.guards.append(Guard(graph.choose(self.reached, where, False), f"{self.place}: {reason}"))
