"""The parameters and the warning of the channel blocks that sample the light on a grid."""

from typing import Annotated, TypeAlias

from oamflow import Field, Length

BEAM_OFF_GRID = "part of the beam falls beyond the light's grid, and is lost; raise `grid_size`"

GridSize: TypeAlias = Annotated[
    int | None,
    Field(ge=4, description="Samples along each side of the light's grid. By default the beam and 15% more."),
]
GridPitch: TypeAlias = Annotated[
    Length | None, Field(gt=0, description="The grid's spacing. By default it is fine enough; too coarse is refused.")
]
