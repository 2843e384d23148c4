r"""Regular expressions for the text that the loader reads as a name, a `$param` or a number.

JSON Schema can bound a number, but not the text `500 um`, so such bounds are written as patterns too. Every pattern
means the same to Python and to JavaScript, whose `\w` is only ASCII and whose Unicode mode refuses needless escapes.
"""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

_WORD = r"[^\x00-/:-@\[-^`{-\x7f]"  # A letter, a digit, an underscore or anything beyond ASCII.
_DECIMAL = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)"

ANYTHING = r"[\s\S]*"
NAME = rf"{_WORD}+(?:[-/]{_WORD}+)*"
PORT = rf"{NAME}(?:\.{NAME})?"
PATH = rf"\s*{PORT}(?:\s*->\s*{PORT})+\s*"
USES_PARAM = rf"[^$]*\$\{{?(?!\d){_WORD}{ANYTHING}"

NUMBER = rf"{_DECIMAL}(?:[eE][-+]?\d+)?"
WHOLE_NUMBER = r"[-+]?\d[\d_]*(?:\.0+)?"
GROUPED_NUMBER = r"[-+]?[\d.]+_[\d_.]+(?:[eE][-+]?\d+)?"  # Such as 1_000.5.
WHOLE_PERCENTAGE = rf"(?:[-+]?(?:\d*0)?0(?:\.0*)?|{_DECIMAL}[eE][-+]?\d+)\s*%"


def whole_text(*alternatives: str) -> str:
    """A pattern for text that is one of the `alternatives` from its start to its end."""
    return f"^(?:{'|'.join(dict.fromkeys(alternatives))})$"


def literal(text: str) -> str:
    """A pattern for exactly this text."""
    return re.sub(r"[\\^$.*+?()[\]{}|]", r"\\\g<0>", text)


def any_case(*words: str) -> str:
    """A pattern for any of these words, in small letters or capitals.

    >>> any_case("on", "1")
    '(?:[oO][nN]|1)'
    """
    spelled = ("".join(f"[{each}{each.upper()}]" if each.isalpha() else each for each in word) for word in words)
    return f"(?:{'|'.join(spelled)})"


def units(names: Iterable[str]) -> str:
    """A pattern for any of these units, where a micro sign or a mu may stand for u."""
    return f"(?:{'|'.join(literal(name).replace('u', '[uµμ]') for name in names)})"


def within(bounds: Mapping[str, float], sizes: Mapping[str, float]) -> str:
    """A pattern of no width that refuses a number, with its unit, that is out of bounds.

    `bounds` has any of the keys gt, ge, lt and le, in the base unit, and `sizes` has the size of each unit. A number
    with an exponent is compared only with zero.

    >>> pattern = within({"gt": 0, "le": 1}, {"%": 0.01})
    >>> [bool(re.match(pattern, text)) for text in ["0%", "0.1%", "100%", "100.5%"]]
    [False, True, True, False]
    """
    refusals = []
    for key, bound in bounds.items():
        if not bound:
            refusals.append(rf"(?={NUMBER}(?![\d._])){_beyond(key, Decimal(0))}")
            continue
        for unit, size in sizes.items():
            limit = Decimal(f"{bound / size:.15g}")
            refusals.append(rf"(?={_DECIMAL}\s*{units([unit])}\s*$){_beyond(key, limit)}")
    return "".join(f"(?!{each})" for each in refusals)


def _beyond(key: str, limit: Decimal) -> str:
    """A pattern for the start of a decimal that breaks one bound. A lower bound is an upper one with signs changed."""
    outward, inward, limit = (r"\+?", "-", limit) if key in ("lt", "le") else ("-", r"\+?", -limit)
    excluded = key in ("lt", "gt")
    if limit > 0 or (limit == 0 and not excluded):
        return outward + _above(abs(limit), or_equal=excluded)
    return f"(?!{inward}{_above(abs(limit), or_equal=not excluded)})"


def _above(limit: Decimal, or_equal: bool) -> str:
    """A pattern for the start of an unsigned decimal above `limit`: longer, or first differing by a larger digit."""
    whole, _, fraction = f"{limit:f}".partition(".")
    whole, fraction = whole.lstrip("0"), fraction.rstrip("0")
    digits = f"{whole}.{fraction}"
    larger = [f"{literal(digits[:i])}[{int(digit) + 1}-9]" for i, digit in enumerate(digits) if digit not in ".9"]
    larger.append(literal(digits.rstrip(".")) if or_equal else rf"{literal(digits)}\d*[1-9]")
    return rf"0*(?:[1-9]\d{{{len(whole)}}}|(?=\d{{{len(whole)}}}(?!\d))(?:{'|'.join(larger)}))"
