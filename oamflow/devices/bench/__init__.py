"""The panel and the camera of a real bench.

- `parts`: the types that a bench's `panel` and `camera` may have.
- `panel`: shows holograms on any panel, and leaves it blank.
- `camera`: takes fresh frames from any camera source.
- `slmsuite_panels` and `slmsuite_cameras`, with `slmsuite_driver`: slmsuite's devices. It is imported when one opens.
"""
