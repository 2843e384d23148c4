"""Bits above the modem: framing, packets and their error correction, and test patterns."""
