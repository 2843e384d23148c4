"""What the blocks that read images add to the live view."""

from typing import Any

from oamflow.dsp.sampling.geometry import Geometry


def ring_preview(geometry: Geometry, origin: complex) -> dict[str, Any]:
    """A `preview` that marks the annulus read from an image. `origin` is the image's corner on the sensor, x + iy."""
    places = {"center": geometry.center, "stretch": geometry.stretch, "origin": origin}
    radii = [geometry.inner, geometry.outer]
    return {"ring": {name: [each.real, each.imag] for name, each in places.items()} | {"radii": radii}}
