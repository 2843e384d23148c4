"""A GNU Radio flowgraph, for the Python that has GNU Radio: `gnuradio_peer.py JOB`, where JOB is JSON.

It says "ready" once it is running. A sender then stays until its standard input closes, and a receiver prints what
it took as JSON.
"""

import json
import os
import sys
import threading

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq


class Collector(gr.basic_block):
    def __init__(self, count):
        super().__init__("collector", None, None)
        self.count, self.messages, self.full = count, [], threading.Event()
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)

    def take(self, message):
        self.messages.append([pmt.to_python(pmt.car(message)), pmt.to_python(pmt.cdr(message)).tolist()])
        if len(self.messages) == self.count:
            self.full.set()


class Recorder(gr.sync_block):
    """Says when it is full, since a flowgraph with an idle ZeroMQ source does not end behind a `head`."""

    def __init__(self, job):
        super().__init__("recorder", [(np.dtype(job["dtype"]), job["vlen"])], None)
        self.count, self.items, self.tags, self.full = job["items"], [], [], threading.Event()

    def work(self, inputs, _):
        self.items += inputs[0].tolist()
        self.tags += self.get_tags_in_window(0, 0, len(inputs[0]))
        if len(self.items) >= self.count:
            self.full.set()
        return len(inputs[0])


def stream_block(job):
    size = np.dtype(job["dtype"]).itemsize
    key = [job["key"]] if job.get("key") else []
    return getattr(zeromq, job["block"])(size, job["vlen"], job["address"], 1000, job.get("pass_tags", False), -1, *key)


def start(top):
    top.start()
    print("ready", flush=True)


def send_stream(top, job):
    tags = [gr.python_to_tag([at, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F]) for at, key, value in job["tags"]]
    kind = {"float32": blocks.vector_source_f, "complex64": blocks.vector_source_c, "int16": blocks.vector_source_s}
    source = kind[job["dtype"]](np.load(job["file"]).ravel().tolist(), job["repeat"], job["vlen"], tags)
    sink = stream_block(job)
    top.connect(source, sink)
    start(top)
    sys.stdin.read()


def receive_stream(top, job):
    sink = Recorder(job)
    top.connect(stream_block(job), sink)
    start(top)
    sink.full.wait()
    np.save(job["file"], np.array(sink.items))
    print(json.dumps([[tag.offset, str(tag.key), pmt.to_python(tag.value)] for tag in sink.tags]))


def send_pdus(top, job):
    sink, idle = zeromq.push_msg_sink(job["address"], 100, True), blocks.message_strobe(pmt.PMT_T, 10**6)
    top.msg_connect(idle, "strobe", sink, "in")
    start(top)
    for meta, values in job["pdus"]:
        sink.to_basic_block()._post(
            pmt.intern("in"), pmt.cons(pmt.to_pmt(meta), pmt.init_f32vector(len(values), values))
        )
    sys.stdin.read()


def receive_pdus(top, job):
    source, collector = zeromq.pull_msg_source(job["address"], 100, False), Collector(job["items"])
    top.msg_connect(source, "out", collector, "in")
    start(top)
    collector.full.wait()
    print(json.dumps(collector.messages), flush=True)


if __name__ == "__main__":
    job, top = json.loads(sys.argv[1]), gr.top_block()
    globals()[job["do"]](top, job)
    sys.stdout.flush()
    os._exit(0)  # A PUSH sink whose reader has gone would never stop.
