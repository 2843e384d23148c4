"""Many runs of a flowgraph: sweeps, and the paper."""
