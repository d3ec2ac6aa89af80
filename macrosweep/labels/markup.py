r"""A label is text with pieces of LaTeX in it. Only what `raw` has marked is ever read as LaTeX."""

from __future__ import annotations

import re
import textwrap
import unicodedata

MAX_SYMBOL_LENGTH = 80

# No user's text keeps this character, so it can mark where LaTeX starts and ends.
_MARK = "\0"


def _command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.title() if letter.isupper() else name.lower()


GREEK = {_command(letter): letter for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"}
_VARIANTS = {"vartheta": "ϑ", "varphi": "ϕ", "varepsilon": "ϵ", "varrho": "ϱ", "varpi": "ϖ", "varsigma": "ς"}
_SIGNS = GREEK | _VARIANTS | {"star": "⋆", "ast": "∗", "prime": "′", "infty": "∞", "ell": "ℓ", "cdot": "·"}
_ACCENTS = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303", "dot": "\u0307"}
_TAKE_BRACES = ("overline", "widehat", "widetilde", "mathrm", "mathit", "mathbf", "mathcal")
_COMMANDS = {letter: f"\\{name}" for name, letter in _SIGNS.items()}
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{letter: f"${command}$" for letter, command in _COMMANDS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # After a row's closing \\, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "ϕ": r"$\phi$",
}
# Terms, each with at most one subscript and one superscript.
_TERMS = r"(?:x(?:_x(?:\^x)?|\^x(?:_x)?)?)+"


def text(value: object) -> str:
    """Anyone's words, as a label that prints as it stands."""
    return "".join(each if each.isprintable() else " " for each in str(value))


def raw(latex: str) -> str:
    """LaTeX that is to be passed on unchanged."""
    return f"{_MARK}{text(latex)}{_MARK}"


def symbol(tex: str) -> str:
    """A symbol in TeX or in Unicode, set as mathematics. It is "" unless it is plainly a symbol."""
    tex = unicodedata.normalize("NFD", tex.strip().strip("$")).replace(r"\text{", r"\mathrm{")
    for name, mark in _ACCENTS.items():
        tex = re.sub(f"(.){mark}", rf"\\{name}{{\1}}", tex)
    tex = "".join(f"{_COMMANDS[each]} " if each in _COMMANDS else each for each in tex).strip()
    return raw(f"${tex}$") if len(tex) <= MAX_SYMBOL_LENGTH and _is_symbol(tex) else ""


def _is_symbol(tex: str) -> bool:
    """A model file's TeX must neither run commands nor stop a paper from compiling.

    Letters become x, accents @ and fonts &. A sound symbol then reduces to a row of terms.
    """
    kinds = dict.fromkeys(_SIGNS, "x") | dict.fromkeys(_ACCENTS, "@") | dict.fromkeys(_TAKE_BRACES, "&")
    form = re.sub(
        r"\\([A-Za-z]+)|[A-Za-z0-9*+,/()=.-]|([@&])",
        lambda found: kinds.get(found[1] or found[2], "?") if found[1] or found[2] else "x",
        tex,
    ).replace(" ", "")
    if re.search(r"[_^@][@&]", form):
        return False
    while (shorter := re.sub(rf"@x|&?\{{{_TERMS}\}}", "x", form)) != form:
        form = shorter
    return bool(re.fullmatch(_TERMS, form))


def escape(words: object) -> str:
    """Text that LaTeX prints as it stands."""
    escaped = "".join(_ESCAPES.get(each, each) for each in text(words))
    return escaped.replace("--", "-{}-").replace("--", "-{}-")


def as_latex(label: str) -> str:
    return "".join(piece if at % 2 else escape(piece) for at, piece in enumerate(label.split(_MARK)))


def as_plain(label: str) -> str:
    """For pages and spreadsheets, with Unicode for the symbols."""
    return "".join(_unicode(piece) if at % 2 else piece for at, piece in enumerate(label.split(_MARK)))


def _unicode(latex: str) -> str:
    latex = re.sub(r"\\([A-Za-z]+) ?", lambda found: _SIGNS.get(found[1], found[0]), latex)
    latex = latex.replace(r"\overline", r"\bar").replace("\\wide", "\\")
    for name, mark in _ACCENTS.items():
        latex = re.sub(rf"\\{name}[ {{]*(.)", rf"\1{mark}", latex)
    return re.sub(r"\\math[a-z]+|[${}]", "", latex)


def as_mathtext(label: str, width: int = 60, lines: int = 3) -> str:
    """For matplotlib, wrapped between words. A piece of LaTeX is never broken."""
    pieces = label.split(_MARK)
    wrapped = textwrap.fill(_MARK.join(pieces[::2]), width, max_lines=lines, placeholder="…")
    latex = iter(pieces[1::2])
    return re.sub(_MARK, lambda _: next(latex), wrapped.replace("$", r"\$"))
