"""How often the live view redraws."""

import time
from types import SimpleNamespace

import psutil

from oamflow.live.refresh import RefreshInterval


def test_the_page_slows_down_while_no_core_is_spare_or_the_stream_fills_the_servers_process(monkeypatch):
    idle = iter([100, 101.5, 101.7, 103.7, 109])
    monkeypatch.setattr(time, "process_time", iter([5, 5.1, 5.2, 6.2, 7.2]).__next__)
    monkeypatch.setattr(psutil, "cpu_times", lambda: SimpleNamespace(idle=next(idle)))
    refresh, pauses = RefreshInterval(), []
    for seconds in (1, 2, 2.5, 4, 5):
        refresh.update(seconds)
        pauses.append(refresh.seconds)
    assert pauses == [0.2, 1, 1, 0.2, 1]
