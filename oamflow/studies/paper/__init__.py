"""Reproduce the paper's figures, table and claims by running the shipped flowgraphs.

- `study`: runs everything, and writes paper.json.
- `experiments`: defines the sweeps.
- `published`: the paper's error rates, and their comparison with ours.
- `claims`: tests the paper's statements.
- `frame_figures` and `ber_figures`: draw Figures 1 to 3, and 4 and 5, with the helpers in `panels`.
- `capture`: runs a flowgraph and keeps some of its streams.
"""
