"""Readers of files that hold plain arrays: `npy` (NumPy), `hdf5` with `beamgage`, and `matlab`.

`frame_axes` chooses the array in a file, and works out which of its axes counts the frames.
"""
