import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

from oamflow.core.units import ANGLE, LENGTH, SIZE, percentage


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        (LENGTH, "500 um", 500 * constants.micron),
        (LENGTH, "500\N{MICRO SIGN}m", 500 * constants.micron),
        (LENGTH, "500\N{NO-BREAK SPACE}\N{GREEK SMALL LETTER MU}m", 500 * constants.micron),
        (LENGTH, "-6.33e2 nm", -633 * constants.nano),
        (LENGTH, "2 m", 2),
        (LENGTH, "1e-3", 0.001),
        (ANGLE, "90°", math.pi / 2),
        (ANGLE, "30 deg", 30 * constants.degree),
        (SIZE, "2 MiB", 2 * constants.mebi),
    ],
)
def test_quantities(dimension, text, value):
    assert dimension.parse(text) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("value", ["5 deg", "2%", "um", "5 u m", "1,5 mm", "5 MM", 500, "500", 0.5])
def test_what_is_not_a_length_is_refused_with_an_example(value):
    with pytest.raises(ValueError, match="like 500 um"):
        LENGTH.parse(value)


def test_percentages_are_exact():
    assert [percentage(text) for text in ("2%", "0.7 %", "1e1%", "gray", "%")] == [0.02, 0.007, 0.1, "gray", "%"]


@given(st.floats(1e-9, 1e3))
def test_a_formatted_length_reads_back(value):
    assert LENGTH.parse(LENGTH.format(value)) == pytest.approx(value, rel=1e-4)


@given(st.text("0123456789.eE+- umn%µ²"))
def test_any_text_is_a_number_or_a_clear_error(text):
    with contextlib.suppress(ValueError):
        assert isinstance(LENGTH.parse(text), float)
