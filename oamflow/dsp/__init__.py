"""Signal processing for the link, as functions of arrays.

sampling/      from a sensor's counts to each pair mode's amplitude and phase
calibration/   find the beam and the sensor's faults from the counts alone
modem/         between bits and amplitudes: constellations, gain, timing and equalisation
coding/        test sequences, packets and error correction
"""
