"""Counting the frames that a timed run lost."""

from helpers import chain
from oamflow.graph.plan import make_plan
from oamflow.runtime.launch import execute
from oamflow.runtime.options import Options
from oamflow.studies.bench.timed_run import count_missing_frames
from toy_blocks import Count, Skip, Subtract


def test_frames_that_never_arrive_are_told_from_those_left_out_on_purpose():
    graph = chain(source=(Count, {"frames": 50}), skip=(Skip, {"numbers": [3]}), join=Subtract, sink="null_sink")
    graph.add("head", "head", frames=5).add("few", "null_sink").connect("source -> head -> few")
    plan = make_plan(graph.connect("source -> join.other"))
    blocks = execute(plan, Options(metered=True)).blocks
    assert count_missing_frames(plan, blocks) == 0
    blocks["sink"]["frames"] -= 2
    assert count_missing_frames(plan, blocks) == 2
