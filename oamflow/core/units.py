"""Quantities with units, such as `500 um`, and percentages."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, TypeAlias

from pydantic_core import core_schema

from oamflow.core.errors import brief

_QUANTITY = re.compile(r"\s*([-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,3})?)\s*(\S*)\s*")


class MissingUnitError(ValueError):
    """A number has no unit, and is too large to be meant in the base unit."""

    def __init__(self, value: float, dimension: "Dimension") -> None:
        self._value, self._dimension = value, dimension
        super().__init__(self.advice())

    def advice(self, typical: object = None) -> str:
        """Return the message. Given a `typical` value, it suggests the unit that brings the number nearest to that.

        >>> MissingUnitError(1550, LENGTH).advice(633e-9)
        '1550 needs a unit; did you mean 1550 nm?'
        """
        number, sizes, units = brief(self._value).removesuffix(".0"), self._dimension.units, self._dimension.shown
        if isinstance(typical, float) and typical:
            wanted = math.log(abs(typical)) - math.log(abs(self._value))
            unit = min(units, key=lambda each: abs(math.log(sizes[each]) - wanted))
            return f"{number} needs a unit; did you mean {number} {unit}?"
        return f"{number} needs a unit; write it like {self._dimension.example}"


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity, such as a length.

    `units` gives the size of each unit in the base unit, and `shown` lists those that messages use, largest first.
    A number with no unit is in the base unit, and is refused unless its magnitude is under `bare_below`.
    """

    name: str
    example: str
    units: Mapping[str, float]
    shown: tuple[str, ...]
    bare_below: float = math.inf

    def parse(self, value: Any) -> Any:
        """Convert a number, or text with a unit, to the base unit.

        >>> LENGTH.parse("500 µm")
        0.0005
        """
        if isinstance(value, str):
            found = quantity(value)
            if not found or (found[1] and found[1] not in self.units):
                raise ValueError(
                    f"{brief(value)} is not a valid {self.name}; write it like {self.example}, "
                    f"in {', '.join(self.units)}"
                )
            if found[1]:
                return float(found[0] * Decimal(str(self.units[found[1]])))
            value = float(found[0])
        if isinstance(value, int | float) and self.bare_below <= abs(value) < math.inf:
            raise MissingUnitError(value, self)
        return value

    def format(self, value: float, digits: int = 5) -> str:
        """Write a value, given in the base unit, in the unit that suits its size.

        >>> LENGTH.format(5e-4), ANGLE.format(math.pi)
        ('500 um', '180 deg')
        """
        unit = next((unit for unit in self.shown if abs(value) >= self.units[unit]), self.shown[-1])
        return f"{float(f'{value / self.units[unit]:.{digits}g}'):g} {unit}" if value else "0"

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(self.parse, handler(source))


def quantity(text: str) -> tuple[Decimal, str] | None:
    """Split text such as "500 um" into its number and its unit, or return None if it is anything else."""
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text).replace("μ", "u"))
    return (Decimal(match[1]), match[2]) if match else None


def percentage(text: str) -> float | str:
    """Convert text such as "2%" to a number, and return other text unchanged."""
    match = _QUANTITY.fullmatch(text)
    return float(Decimal(match[1]) / 100) if match and match[2] == "%" else text


# A bare 500 or 0.5 was surely meant as micrometres or pixels, so only small lengths may go without a unit.
LENGTH = Dimension(
    "length",
    "500 um",
    {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1, "km": 1e3},
    shown=("m", "mm", "um", "nm"),
    bare_below=0.1,
)
ANGLE = Dimension("angle", "30 deg", {"rad": 1, "mrad": 1e-3, "deg": math.pi / 180, "°": math.pi / 180}, shown=("deg",))
ATTENUATION = Dimension("attenuation", "3 dB", {"dB": 1}, shown=("dB",))
FREQUENCY = Dimension("frequency", "30 Hz", {"Hz": 1, "kHz": 1e3, "MHz": 1e6}, shown=("MHz", "kHz", "Hz"))
DURATION = Dimension("duration", "2 ms", {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60}, ("s", "ms", "us"))
DEVIATION = Dimension("deviation", "100 ppm", {"ppm": 1}, shown=("ppm",))
SIZE = Dimension(
    "size",
    "16 MiB",
    {"B": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30},
    shown=("GiB", "MiB", "KiB", "B"),
)
DIMENSIONS = (LENGTH, ANGLE, ATTENUATION, FREQUENCY, DURATION, DEVIATION, SIZE)

Length: TypeAlias = Annotated[float, LENGTH]
Angle: TypeAlias = Annotated[float, ANGLE]
Attenuation: TypeAlias = Annotated[float, ATTENUATION]
Frequency: TypeAlias = Annotated[float, FREQUENCY]
Duration: TypeAlias = Annotated[float, DURATION]
Deviation: TypeAlias = Annotated[float, DEVIATION]
Size: TypeAlias = Annotated[float, SIZE]
