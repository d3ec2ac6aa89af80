"""What figures and tables call a sweep's parameters, variables and statistics."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from macrosweep.errors import InputError, shown, suggest
from macrosweep.labels import markup
from macrosweep.schema import Coordinate, Layout
from macrosweep.sweeps.analysis.axes import Axes, format_value
from macrosweep.sweeps.analysis.derived import json_attribute
from macrosweep.sweeps.expressions.parser import parse_quantity
from macrosweep.sweeps.expressions.references import dataset_layout, labels_of

if TYPE_CHECKING:
    from xarray import Dataset

# A meaning longer than this gives way to the parameter's name, if that is made of words.
LONGEST_MEANING = 40
# A meaning may start with its symbol, and end with advice: "σ, elasticity of ...; 1 is Cobb-Douglas".
_MEANING = re.compile(r"(?:(\S{1,2})[,;] )?(?:the )?([^;]*)")
_REFERENCE = re.compile(r"[^\W\d]\w*(?:\.\w+)+")


def split_name(column: str) -> tuple[str, str]:
    """The two parts of "name: statistic". The name is "" if there is none."""
    name, _, statistic = column.rpartition(":")
    return name.strip(), statistic.strip()


class Labels:
    """Every method returns a label that `markup` sets for a figure, a table or a page.

    Parameters
    ----------
    own
        The user's labels for axes, parameters, variables, innovations, words on an axis and statistics.
    latex
        The user's labels, names of columns, titles and captions are LaTeX, not plain text.
    """

    def __init__(self, ds: Dataset, own: Mapping[str, str] | None = None, latex: bool = False) -> None:
        self._axes, self._layout, self._latex = Axes.of(ds), dataset_layout(ds), latex
        self._glossary, self._defaults = json_attribute(ds, "glossary"), json_attribute(ds, "defaults")
        self._own = {self._key(name): self.given(label) for name, label in (own or {}).items()}

    def given(self, words: str) -> str:
        """What the user typed."""
        return markup.raw(words) if self._latex else markup.text(words)

    def _key(self, name: str) -> str:
        """Refuses a name that labels nothing, which is most likely misspelt."""
        words = (format_value(each) for axis in self._axes.values() for each in axis.values[:1000].tolist())
        inner = (label for dim in self._layout.coords for label in labels_of(self._layout, dim)[:1000])
        known = dict.fromkeys([*self._axes, *self._defaults, *self._layout.coords, *inner, *words])
        if name not in known:
            try:
                parse_quantity(name, self._layout, self._axes)
            except InputError as error:
                advice = error if "." in name else suggest(name, [*self._axes, *self._names("variable")])
                raise InputError(f"There is nothing called {shown(name)} to label. {advice}") from None
        return _tight(name)

    def _names(self, dim: str) -> list[str]:
        return labels_of(self._layout, dim) if dim in self._layout.coords else []

    def own(self, name: str) -> str | None:
        return self._own.get(_tight(name))

    def symbol(self, name: str) -> str:
        """The model's symbol for a name, or "" if it has none."""
        if symbol := markup.symbol(
            self._glossary.get(name, {}).get("symbol") or self._meaning(name)[0] or ""
        ):
            return symbol
        # A name such as u, theta or rho_a is its own symbol.
        parts = [rf"\{part}" if part in markup.GREEK else part for part in name.split("_", 1)]
        if not all(part.startswith("\\") or len(part) == 1 for part in parts):
            return ""
        return markup.symbol(parts[0] + "".join(f"_{{{part}}}" for part in parts[1:]))

    def _meaning(self, name: str) -> tuple[str | None, str]:
        meaning = self._axes[name].long_name if name in self._axes else name
        found = _MEANING.match(markup.text(self._glossary.get(name, {}).get("meaning", meaning)))
        assert found
        return found[1], found[2].strip() or name

    def words(self, name: str) -> str:
        """A parameter in a few words, or its bare name if the model says no more."""
        symbol, meaning = self._meaning(name)
        if self.own(name) or meaning == name:
            return _as_spelt(self.own(name) or markup.text(name))
        parts = name.split("_")
        is_words = all(len(part) > 2 and part.isalpha() and part not in markup.GREEK for part in parts)
        # The meaning of an option lists its choices.
        is_option = isinstance(self._defaults.get(name), str | bool) and not self.symbol(name)
        if is_option or (is_words and (symbol or (len(meaning) > LONGEST_MEANING and len(parts) > 1))):
            meaning = " ".join(parts)
        return markup.text(meaning)

    def parameter(self, name: str, separator: str = ", ") -> str:
        """As in "risk aversion, γ". It serves any axis."""
        words, symbol = self.words(name), self.symbol(name)
        if self.own(name) or not symbol:
            return words
        return symbol if self._meaning(name)[1] == name else f"{words}{separator}{symbol}"

    def short(self, name: str) -> str:
        return self.own(name) or self.symbol(name) or self.words(name)

    def axis(self, name: str) -> str:
        """An axis with its units, to stand beside a figure."""
        return self.own(name) or with_units(capitalised(self.parameter(name)), self._axes[name].units)

    def variable(self, name: str) -> str:
        """A variable or an innovation in words or, if the model has none for it, by its symbol."""
        meanings = dict(zip(self._names("variable"), self._names("variable_name"), strict=False))
        meaning = markup.text(meanings.get(name) or self._glossary.get(name, {}).get("meaning", name))
        is_bare = self.own(name) or meaning == name
        return _as_spelt(self.own(name) or self.symbol(name) or meaning) if is_bare else meaning

    def value(self, value: Any) -> str:
        """A value on an axis."""
        words = format_value(value)
        return (self.own(words) if isinstance(value, str | bool) else None) or markup.text(words)

    def point(self, point: Mapping[str, Any]) -> str:
        return ", ".join(f"{self.short(name)} = {self.value(value)}" for name, value in point.items())

    def statistic(self, column: str, *, short: bool = False) -> str:
        """A statistic, or "name: statistic". A short label has symbols for its variables, and no units."""
        name, statistic = split_name(column)
        if own := (self.own(name) or self.given(name) if name else self.own(statistic)):
            return own
        layout = self._short_layout if short else self._long_layout
        node = parse_quantity(statistic, layout, self._axes)
        if node.op == "axis":
            return self.short(node.value.name) if short else self.axis(node.value.name)
        if node.op == "reference":
            return with_units(capitalised(node.value.long_name), None if short else node.value.units)
        names = {each.value.text: each.value.long_name for each in self._references(statistic)}
        return capitalised(
            _REFERENCE.sub(lambda found: names.get(found[0], found[0]), markup.text(statistic))
        )

    def _references(self, statistic: str) -> list[Any]:
        nodes = parse_quantity(statistic, self._short_layout, self._axes).walk()
        return [node for node in nodes if node.op == "reference"]

    @cached_property
    def _long_layout(self) -> Layout:
        return self._layout_naming(self.variable, self.parameter)

    @cached_property
    def _short_layout(self) -> Layout:
        return self._layout_naming(
            lambda name: self.own(name) or self.symbol(name) or self.variable(name), self.short
        )

    def _layout_naming(self, variable: Any, parameter: Any) -> Layout:
        """References describe themselves by a layout's `*_name` coordinates, so these hold the labels."""
        namers = {"variable": variable, "innovation": variable, "parameter": parameter}
        coords = {
            f"{dim}_name": Coordinate("label", tuple(map(namer, self._names(dim))), dim=dim)
            for dim, namer in namers.items()
        }
        return self._layout | Layout({}, coords)


def _tight(name: str) -> str:
    return "".join(name.split())


def _as_spelt(label: str) -> str:
    """The same label, which `capitalised` will leave alone."""
    return markup.raw("") + label


def capitalised(label: str) -> str:
    """With a capital, unless it starts with a name or a symbol, whose letter case has a meaning."""
    return label[0].upper() + label[1:] if re.match(r"[a-z][a-z'-]{2,}([ ,:]|$)", label) else label


def with_units(label: str, units: str | None) -> str:
    return f"{label} ({markup.text(units)})" if units and units != "1" else label
