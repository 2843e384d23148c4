import pytest

from oamflow import FlowgraphError
from oamflow.studies.sweep.axes import parse_axis


@pytest.mark.parametrize(
    ("values", "texts", "numbers"),
    [
        ("0.1:0.3:0.1", ["0.1", "0.2", "0.3"], [0.1, 0.2, 0.3]),
        ("1:0.8:-0.1, 0.5", ["1", "0.9", "0.8", "0.5"], [1, 0.9, 0.8, 0.5]),
        ("0:1 mm:500 µm", ["0mm", "0.5mm", "1mm"], [0, 5e-4, 1e-3]),
        ("100:350:100", ["100", "200", "300"], [100, 200, 300]),
        ("1e-3:0.1:x10", ["0.001", "0.01", "0.1"], [1e-3, 1e-2, 0.1]),
        ("8:2:x0.5", ["8", "4", "2"], [8, 4, 2]),
        ("5:5:1", ["5"], [5]),
        ("0:90deg:30deg", ["0deg", "30deg", "60deg", "90deg"], [0, 0.523599, 1.047198, 1.570796]),
        ("pv, lg", ["pv", "lg"], []),
        ("1,null", ["1", "null"], []),
        ("tcp://a:1,C:\\b", ["tcp://a:1", "C:\\b"], []),
    ],
)
def test_values(values, texts, numbers):
    axis = parse_axis(f"x={values}")
    assert list(axis.texts) == texts
    assert list(axis.numbers) == pytest.approx(numbers, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("noise", "expected NAME=VALUES"),
        ("x=", "a value is missing"),
        ("x=1,,2", "a value is missing"),
        ("x=1,2,1", "there twice"),
        ("x=1:2", "not a range"),
        ("x=1um:2deg:1", "not a range"),
        ("x=1:2:0", "never reaches"),
        ("x=2:1:1", "never reaches"),
        ("x=0:8:x2", "never reaches"),
        ("x=1:0:x0.5", "never reaches"),
        ("x=0:1:1e-30", "more than 10,000"),
    ],
)
def test_mistakes(text, cause):
    with pytest.raises(FlowgraphError, match=cause):
        parse_axis(text)
