"""The modem: constellations, decisions, symbol timing, equalization, and measures of a link's quality."""
