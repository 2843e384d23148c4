"""The time and memory of `oamflow paper` on two cores, as a Markdown table.

Memory is the peak of the resident sets of all its processes together, so shared pages count twice.
Give a folder as the argument to keep the results.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

CASES = ("--quick", "--figures 1,2,3,4", "--figures 5")


def resident(process: psutil.Process) -> int:
    total = 0
    with contextlib.suppress(psutil.NoSuchProcess):
        for each in (process, *process.children(recursive=True)):
            total += each.memory_info().rss
    return total


def measure(flags: str, folder: Path) -> tuple[float, int]:
    command = [sys.executable, "-m", "oamflow", "paper", *flags.split(), "--jobs", "2", "--output", str(folder)]
    started, peak = time.monotonic(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, resident(process))
            time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.monotonic() - started, peak


if __name__ == "__main__":
    print("| `oamflow paper` | Time | Memory |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for index, flags in enumerate(CASES):
            folder = Path(sys.argv[1] if sys.argv[1:] else scratch) / str(index)
            folder.mkdir(parents=True)  # A folder that was there would be resumed.
            seconds, peak = measure(flags, folder)
            print(f"| `{flags}` | {seconds:.0f} s | {peak / 1e9:.1f} GB |", flush=True)
