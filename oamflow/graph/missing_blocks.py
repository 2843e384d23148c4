"""Suggest the blocks that are missing between two ports whose kinds of stream differ."""

from collections import defaultdict

from oamflow.graph.registry import block_class, built_in_types


def suggest_missing_blocks(found: str, wanted: str) -> str:
    """Return advice that names the one or two built-in blocks that turn one kind of stream into another, or "".

    Each argument is a port's `kind`, such as "image|ring".

    >>> suggest_missing_blocks("image", "profile")
    'add a `restorer` between them'
    >>> suggest_missing_blocks("profile", "bits")
    'add a `demux` and then a `demapper` or a `slicer` between them'
    """
    converters = _converters()

    def between(inputs: str, outputs: str) -> str:
        names = {name for a in inputs.split("|") for b in outputs.split("|") for name in converters.get((a, b), [])}
        return " or ".join(f"a `{name}`" for name in sorted(names))

    if direct := between(found, wanted):
        return f"add {direct} between them"
    for middle in sorted({output for _, output in converters}):
        if (first := between(found, middle)) and (second := between(middle, wanted)):
            return f"add {first} and then {second} between them"
    return ""


def _converters() -> dict[tuple[str, str], list[str]]:
    """Return the built-in types that change a stream's kind, by the kinds of their first input and first output."""
    converters = defaultdict(list)
    for name in built_in_types():
        cls = block_class(name)
        if cls.inputs and cls.outputs and cls.inputs[0].kind != cls.outputs[0].kind:
            for kind in cls.inputs[0].kind.split("|"):
                converters[kind, cls.outputs[0].kind].append(name)
    return converters
