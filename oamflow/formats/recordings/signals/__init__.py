"""Readers of multichannel signals, in which each channel is a detector: `wav`, `sigmf` and `tdms`."""
