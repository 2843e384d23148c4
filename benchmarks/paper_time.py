"""The time and memory of `oamflow paper`, against what it aims for on two cores, as a Markdown table.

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

AIMS = {"--quick": 60, "--figures 1,2,3,4": 300, "--figures 5": 1800}
MEMORY_AIM = 4e9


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
    print("| `oamflow paper` | Aim | Time | Of the aim | Memory | Of 4 GB |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for index, (flags, aim) in enumerate(AIMS.items()):
            folder = Path(sys.argv[1] if sys.argv[1:] else scratch) / str(index)
            folder.mkdir(parents=True)  # A folder that was there would be resumed.
            seconds, peak = measure(flags, folder)
            cells = f"{seconds:.0f} s | {seconds / aim:.2f} × | {peak / 1e9:.1f} GB | {peak / MEMORY_AIM:.2f} ×"
            print(f"| `{flags}` | {aim} s | {cells} |", flush=True)
