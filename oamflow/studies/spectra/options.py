"""The options of `demux` and `spectrum`, from a command or from Python, as the parameters of the blocks behind them."""

import math
import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from oamflow.core.errors import FlowgraphError, brief
from oamflow.formats.recordings.frames import USER_OPTIONS

CALIBRATION_OPTIONS = ("modes", "beam", "waist", "center", "roi", "dark", "flat", "frames")
RETRIEVAL_OPTIONS = ("reference", "modes", "center", "roi", "dark", "flat")
_COORDINATES = {"center": "X,Y", "roi": "X0,Y0,X1,Y1", "size": "WIDTHxHEIGHT"}


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the parameters of `recording_source` and those of the block behind it. Other options are left out."""
    values = parse_coordinates(options)
    source = {name: values[name] for name in USER_OPTIONS if name in values}
    block = {name: values[name] for name in (*CALIBRATION_OPTIONS, *RETRIEVAL_OPTIONS) if name in values}
    if "reference" in block:
        _check_charges(block["reference"], block.get("modes"))
    return source, block | ({"file": values["calibration"]} if "calibration" in values else {})


def parse_coordinates(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are set, with any text for `center`, `roi` or `size` as a list of numbers.

    >>> parse_coordinates({"center": "auto", "size": "640x480", "kind": None})
    {'size': [640.0, 480.0]}
    """
    values = {name: value for name, value in options.items() if value is not None}
    if isinstance(center := values.get("center"), str) and center.lower() == "auto":
        del values["center"]
    texts = {name: value for name, value in values.items() if name in _COORDINATES and isinstance(value, str)}
    return values | {name: _numbers(name, text) for name, text in texts.items()}


def _check_charges(reference: Any, modes: Any) -> None:
    """Refuse charges that no frame could serve, before any is read."""
    from oamflow.dsp.retrieval.charges import Charges, parse_range

    if not isinstance(reference, Integral) or isinstance(reference, bool):
        raise FlowgraphError(f"a charge is a whole number, not {brief(reference)}", "`reference`")
    try:
        low, high = parse_range(modes)
    except ValueError as error:
        raise FlowgraphError(str(error), "`modes`") from None
    try:
        Charges(int(reference), low, high)
    except ValueError as error:
        raise FlowgraphError(str(error)) from None


def _numbers(name: str, text: str) -> list[float]:
    try:
        numbers = [float(part) for part in re.split(r"[,x×]", text.lower())]
    except ValueError:
        numbers = []
    if len(numbers) != len(re.split("[,x]", _COORDINATES[name])) or not all(map(math.isfinite, numbers)):
        raise FlowgraphError(f"expected {_COORDINATES[name]}, not {brief(text)}", f"`{name}`")
    return numbers
