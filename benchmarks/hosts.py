"""What encryption costs between this machine and another host of its Ray cluster.

Usage: python benchmarks/hosts.py HOST
"""

import functools
import sys

from timing import figure, heading, on_this_machine, row, take_turns

import oamflow

BYTES = 2**30  # In each run.


def megabytes_a_second(host: str, floats: int, unencrypted: bool) -> float:
    graph = oamflow.load("throughput", floats=floats, frames=BYTES // (4 * floats)).set("sink.host", host)
    return BYTES / 1e6 / oamflow.run(graph, unencrypted=unencrypted).stream_seconds


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with on_this_machine():
        heading("Frame", "With CURVE, MB/s", "Unencrypted, MB/s", "Ratio")
        for title, floats in {"512 B": 128, "4 KiB": 1024, "4 MiB": 2**20}.items():
            ways = {
                str(bare): functools.partial(megabytes_a_second, sys.argv[1], floats, bare) for bare in (False, True)
            }
            encrypted, plain = take_turns(ways, 5).values()
            row(title, figure(encrypted), figure(plain), f"{encrypted / plain:.2f} ×")
