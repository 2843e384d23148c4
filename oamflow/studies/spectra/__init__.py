"""The pair-mode spectra and the data of recorded frames: the work that `oamflow.demux` and its command share."""
