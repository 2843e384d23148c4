"""Mapping, restoring, demultiplexing and counting errors, as functions of arrays."""
