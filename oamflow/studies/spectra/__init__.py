"""From recordings to their pair-mode spectra and their data: what `oamflow demux` does."""
