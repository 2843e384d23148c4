"""The warnings that calibration gives. Each is a fixed name, a colon, and an explanation."""

SATURATION = "saturation: the brightest counts are clipped, which mixes the modes; lower the exposure"
NO_BEAM = "no beam: nothing stands out from the background"
RING_CUT = "ring cut by the frame's edge: what is missing is taken from the opposite side, where that is in the frame"
SEVERAL_BEAMS = "more than one beam: the strongest is read; `roi` or `center` chooses another"
INVERTED = "dark petals on a bright ground: the frame is read as a negative"
NOT_PAIRS = "not pair modes: the light is lopsided or has a lobe on its axis, so the amplitudes do not describe it"
OFF_CENTER = "off centre: the light is not symmetric about the fixed centre"
BEAM_CHANGED = "beam changed: its light has left the annulus that was calibrated"
MISSING_VALUES = "missing values: counts that are NaN or infinite are filled in from others"
DEAD_DETECTORS = "dead detectors: each is replaced by the one opposite, or else by its neighbours"
_ORDER = (MISSING_VALUES, NO_BEAM, INVERTED, RING_CUT, SEVERAL_BEAMS, BEAM_CHANGED, OFF_CENTER, NOT_PAIRS, SATURATION)


def sort_warnings(warnings: list[str]) -> list[str]:
    """Put one image's warnings in their standard order, without repeats."""
    return sorted(set(warnings), key=_ORDER.index) if warnings else warnings


def unresolved_modes(lowest: int, highest: int) -> str:
    """The warning that the modes from `lowest` to `highest` cannot be read."""
    modes = f"mode {lowest} is" if lowest == highest else f"modes {lowest} to {highest} are"
    return f"unresolved modes: {modes} too fine for the pixels or outside the frame, and given as 0"
