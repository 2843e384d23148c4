"""Checks of the shape and the type of a block's input frames."""

from oamflow import Spec


def row_length(spec: Spec) -> int:
    """The number of values in a frame. Raises ValueError unless the frame is one row."""
    if len(spec.shape) != 1:
        raise ValueError(f"a frame of {spec.kind} is one row of values, not {spec}")
    return spec.shape[0]


def check_counts(spec: Spec) -> None:
    """Raise ValueError unless a sensor's frames are of a type that the receiver's kernels take."""
    if spec.dtype.kind not in "iuf" or spec.dtype == "float16":
        raise ValueError(f"counts should be integers, float32 or float64, not {spec.dtype}")
