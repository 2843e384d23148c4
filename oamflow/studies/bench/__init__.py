"""Benchmark a flowgraph: its frame rate, its latency and its bottleneck, in several placements.

- `preparation`: makes a flowgraph safe to run many times.
- `placements`: the ways to spread the blocks over processes.
- `timed_run`: runs a plan once and measures it.
- `study`: chooses the cases, runs them and finds the bottleneck.
- `json_report` and `plot`: present the results.
"""
