"""One parameter of a sweep and its values, from text such as `noise=0:10%:2%`."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from oamflow.core.errors import FlowgraphError, brief
from oamflow.core.units import DIMENSIONS, quantity

MAX_POINTS = 10_000
# Each unit's kind, and its size in that kind's base unit.
_UNITS = {"": ("", Decimal(1)), "%": ("ratio", Decimal("0.01"))} | {
    unit: (dimension.name, Decimal(str(size))) for dimension in DIMENSIONS for unit, size in dimension.units.items()
}


@dataclass(frozen=True)
class Axis:
    """`texts` are as for --set. If all are quantities, `numbers` has them in their base unit, such as metres."""

    name: str
    texts: tuple[str, ...]
    numbers: tuple[int | float, ...] = ()
    unit: str = ""  # The one they were written in.

    @property
    def values(self) -> tuple[int | float | str, ...]:
        return self.numbers or self.texts

    @property
    def shown(self) -> list[float]:
        """The numbers in `unit`."""
        return [float(Decimal(str(number)) / _UNITS[self.unit][1]) for number in self.numbers]


def parse_axis(text: str) -> Axis:
    """NAME=VALUES, where each of the values may be a range START:STOP:STEP, or START:STOP:xFACTOR.

    >>> parse_axis("noise=0:4%:2%,10%")
    Axis(name='noise', texts=('0%', '2%', '4%', '10%'), numbers=(0, 0.02, 0.04, 0.1), unit='%')
    >>> parse_axis("modes=8:64:x2").numbers, parse_axis("channel.offset=[0, 0], [1 um, 0]").texts
    ((8, 16, 32, 64), ('[0, 0]', '[1 um, 0]'))
    """
    name, equals, values = text.partition("=")
    try:
        if not (equals and name.strip()):
            raise ValueError(f"expected NAME=VALUES, such as noise=0,2%,5%, not {brief(text)}")
        texts = tuple(itertools.islice((each for item in _split(values) for each in _expand(item)), MAX_POINTS + 1))
        if len(texts) > MAX_POINTS:
            raise ValueError(f"it has more than {MAX_POINTS:,} values")
        if twice := [each for each, following in itertools.pairwise(sorted(texts)) if each == following]:
            raise ValueError(f"the value {brief(twice[0])} is there twice")
    except ValueError as error:
        raise FlowgraphError(str(error), f"--over {name}" if equals else "--over") from None
    if found := _quantities(list(texts)):
        return Axis(name.strip(), texts, tuple(int(n) if n == int(n) else float(n) for n in found[0]), found[1])
    return Axis(name.strip(), texts)


def _split(text: str) -> list[str]:
    """At the commas that no bracket encloses."""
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
    """The values of a range, its stop included, or else the item itself."""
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
    """The texts in their base unit, and the first unit among them, if they are all quantities of one kind."""
    found = [each for each in map(quantity, texts) if each and each[1] in _UNITS and abs(each[0]) < 1e300]
    if len(found) < len(texts) or len({_UNITS[unit][0] for _, unit in found} - {""}) > 1:
        return None
    return [number * _UNITS[unit][1] for number, unit in found], next((unit for _, unit in found if unit), "")
