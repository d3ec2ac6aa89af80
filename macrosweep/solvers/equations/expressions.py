"""The expressions that equations are made of. Subtrees may be shared, so nodes compare by identity."""

from __future__ import annotations

from dataclasses import dataclass

# Each function's number of arguments. Comparisons give 0 or 1; the normal is the standard one.
FUNCTIONS = {
    **dict.fromkeys(("+", "-", "*", "/", "^", "<", "<=", "==", "!=", "max", "min"), 2),
    **dict.fromkeys(("neg", "exp", "log", "sqrt", "cbrt", "abs", "sign", "erf", "normcdf", "normpdf"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan"), 1),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"), 1),
}


class Expression:
    """A node of an equation."""


@dataclass(frozen=True, eq=False)
class Number(Expression):
    value: float


@dataclass(frozen=True, eq=False)
class Symbol(Expression):
    """A parameter, or a variable or an innovation `lead` periods ahead (behind, if negative)."""

    name: str
    lead: int = 0


@dataclass(frozen=True, eq=False)
class Call(Expression):
    """One of `FUNCTIONS`, applied."""

    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class SteadyState(Expression):
    """The argument's value in the steady state without shocks."""

    argument: Expression


@dataclass(frozen=True, eq=False)
class Expectation(Expression):
    """The argument's expectation, given what is known `lead` periods ahead (0 or less)."""

    lead: int
    argument: Expression
