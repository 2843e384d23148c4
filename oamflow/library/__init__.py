"""Functions for scripts and notebooks, which `oamflow` exports. They run the same blocks as the commands do."""
