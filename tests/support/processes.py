"""Start, follow and wait for processes, on a machine that may be busy with other things."""

import os
import re
import subprocess
import time

import psutil


def popen(command, **options):
    """A process in a session of its own, whose pipes can be read first by line and then by `communicate`."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    process = psutil.Popen(command, encoding="utf-8", start_new_session=True, **options)
    for pipe in filter(None, [process.stdout, process.stderr]):
        pipe._CHUNK_SIZE = 1  # `communicate` reads the descriptor, and would miss what `readline` had read ahead.
    return process


def line_with(process, pattern):
    """Read standard error up to a line with this pattern in it, and give the match."""
    said = ""
    for line in iter(process.stderr.readline, ""):
        if match := re.search(pattern, line):
            return match
        said += line
    raise AssertionError(f"it ended with no {pattern!r}, after: {said}")


def running(process):
    """The process id of a toy block, once it has said that it is running."""
    return int(line_with(process, r"running (\d+)")[1])


def stretched(seconds):
    """A limit that holds on a machine with a core to spare, lengthened by the number of tasks that share each."""
    return seconds * max(1, psutil.getloadavg()[0] / os.cpu_count())


def output_within(process, seconds):
    """Standard output and error, from a process that has to end within a promised time."""
    try:
        return process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        return process.communicate(timeout=stretched(seconds) - seconds)


def assert_ended(processes, seconds):
    """An orphan that init has not collected has ended too."""

    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    started = time.monotonic()
    while processes := list(filter(alive, processes)):
        assert time.monotonic() - started < stretched(seconds), processes
        psutil.wait_procs(processes, timeout=0.02)
