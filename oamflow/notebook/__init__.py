"""How results and progress appear in Jupyter. Nothing here imports IPython unless it is already running."""
