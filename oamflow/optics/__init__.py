"""Beams and detectors, as functions of arrays."""
