"""The axes of a sweep: each is a parameter and its values, from text such as `noise=0:10%:2%` or from Python."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from oamflow.core.errors import FlowgraphError, brief
from oamflow.core.json_text import to_json
from oamflow.core.units import DIMENSIONS, quantity

MAX_POINTS = 10_000
# Each unit's kind, and its size in that kind's base unit.
_UNITS = {"": ("", Decimal(1)), "%": ("ratio", Decimal("0.01"))} | {
    unit: (dimension.name, Decimal(str(size))) for dimension in DIMENSIONS for unit, size in dimension.units.items()
}


@dataclass(frozen=True)
class Axis:
    """One swept parameter. `texts` are its values as --set would take them.

    If all are quantities of one kind, `numbers` has them in their base unit, such as metres.
    """

    name: str
    texts: tuple[str, ...]
    numbers: tuple[int | float, ...] = ()
    unit: str = ""  # The first unit among the texts.

    @property
    def values(self) -> tuple[int | float | str, ...]:
        """The values as the tables give them: numbers where there are any, or else the texts."""
        return self.numbers or self.texts

    @property
    def numbers_in_unit(self) -> list[float]:
        """The numbers in `unit`, for a plot."""
        return [float(Decimal(str(number)) / _UNITS[self.unit][1]) for number in self.numbers]


def parse_axis(text: str) -> Axis:
    """Read NAME=VALUES, where each of the values may be a range START:STOP:STEP, or START:STOP:xFACTOR.

    >>> parse_axis("noise=0:4%:2%,10%")
    Axis(name='noise', texts=('0%', '2%', '4%', '10%'), numbers=(0, 0.02, 0.04, 0.1), unit='%')
    >>> parse_axis("modes=8:64:x2").numbers, parse_axis("channel.offset=[0, 0], [1 um, 0]").texts
    ((8, 16, 32, 64), ('[0, 0]', '[1 um, 0]'))
    """
    name, equals, values = text.partition("=")
    if not (equals and name.strip()):
        problem = f"expected NAME=VALUES, such as noise=0,2%,5%, not {brief(text)}"
        raise FlowgraphError(problem, f"--over {name}" if equals else "--over")
    return axis_of_values(name.strip(), values)


def axis_of_values(name: str, values: Any) -> Axis:
    """Make an axis from an iterable of Python values, from a single one, or from the VALUES that `parse_axis` reads.

    >>> axis_of_values("channel.offset", [(0, 0), ("1 um", 0)]).texts
    ('[0, 0]', '["1 um", 0]')
    """
    try:
        if isinstance(values, str):
            found: Iterable[str] = (each for item in _split(values) for each in _expand(item))
        else:
            found = map(value_as_text, values if isinstance(values, Iterable) else [values])
        texts = tuple(itertools.islice(found, MAX_POINTS + 1))
        if not 0 < len(texts) <= MAX_POINTS:
            raise ValueError(f"it has more than {MAX_POINTS:,} values" if texts else "it has no values")
        if twice := [each for each, following in itertools.pairwise(sorted(texts)) if each == following]:
            raise ValueError(f"the value {brief(twice[0])} is there twice")
    except ValueError as error:
        raise FlowgraphError(str(error), f"--over {name}") from None
    if parsed := _quantities(list(texts)):
        return Axis(name, texts, tuple(int(n) if n == int(n) else float(n) for n in parsed[0]), parsed[1])
    return Axis(name, texts)


def value_as_text(value: Any) -> str:
    """Write a Python value as the text that --set would read as that value."""
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if hasattr(value, "tolist"):
        is_float_scalar = value.ndim == 0 and value.dtype.kind == "f"
        value = float(str(value)) if is_float_scalar else value.tolist()  # So that a float32 0.1 stays 0.1.
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(_item_as_text, value))}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_item_as_text(key)}: {_item_as_text(item)}' for key, item in value.items())}}}"
    if isinstance(value, float):
        return repr(float(f"{value:.15g}"))  # 3 × 0.1 is meant as 0.3.
    if isinstance(value, int | None):
        return to_json(value)
    raise ValueError(f"{brief(value)} cannot be a sweep's value; use numbers, text, and lists of those")


def _item_as_text(item: Any) -> str:
    if isinstance(item, str | os.PathLike):
        return to_json(os.fsdecode(item).replace("$", "$$"))
    return value_as_text(item)


def _split(text: str) -> list[str]:
    """Split text at the commas that no bracket encloses."""
    items, depth = [""], 0
    for char in text:
        depth += (char in "[{") - (char in "]}")
        if char == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += char
    if not all(item.strip() for item in items):
        raise ValueError("a value is missing")
    return [item.strip() for item in items]


def _expand(item: str) -> Iterator[str]:
    """Yield the values of a range, with its stop. An item that is no range is yielded as it is."""
    parts = [part.strip() for part in item.split(":")]
    if len(parts) == 1 or not all(map(quantity, parts[:2])):
        yield item
        return
    geometric = parts[-1].startswith("x")
    ends, factor = _quantities(parts[:2] if geometric else parts), quantity(parts[-1][1:])
    if len(parts) != 3 or not ends or (geometric and not (factor and not factor[1])):
        raise ValueError(f"{brief(item)} is not a range; write START:STOP:STEP, like 0:10%:2%, or 8:512:x2")
    (value, stop, *rest), unit = ends
    scale, step = (factor[0], Decimal(0)) if geometric and factor else (Decimal(1), rest[0])
    direction = (stop - value).compare(0) or 1
    if stop != value and ((value * scale + step - value) * direction <= 0 or (geometric and scale * value * stop <= 0)):
        raise ValueError(f"the range {brief(item)} never reaches its stop")
    for _ in range(1 if stop == value else MAX_POINTS + 1):
        if (stop - value) * direction < 0:
            return
        yield f"{(value / _UNITS[unit][1]).normalize():f}{unit}"
        value = value * scale + step


def _quantities(texts: list[str]) -> tuple[list[Decimal], str] | None:
    """Return the values in their base unit and the first unit among them, if all are quantities of one kind."""
    found = [each for each in map(quantity, texts) if each and each[1] in _UNITS and abs(each[0]) < 1e300]
    if len(found) < len(texts) or len({_UNITS[unit][0] for _, unit in found} - {""}) > 1:
        return None
    return [number * _UNITS[unit][1] for number, unit in found], next((unit for _, unit in found if unit), "")
