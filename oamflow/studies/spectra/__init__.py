"""The spectra of recorded frames: the work that `oamflow.demux` and `oamflow.spectrum` share with their commands."""
