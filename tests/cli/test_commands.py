import contextlib
import json
import os
import signal

import pytest

import oamflow
from helpers import long
from processes import output_within


def test_hello_prints_the_text_the_ber_and_the_rate(shell):
    done = shell("run", "hello")
    text, ber, rate = done.stdout.splitlines()
    assert (done.returncode, done.stderr, text) == (0, "", "text  Junsu Kim Stream")
    assert "BER 0: 0 of 128 bits" in ber
    assert "frames/s" in rate and "10 processes" in rate


@pytest.mark.parametrize(
    "text", [long("123"), "1e3", long("null"), long(""), " a=b: [$x] $$ #2% ", long("김준수 😀\n")]
)
def test_set_takes_text_as_it_is(shell, text):
    report = json.loads(shell("run", "hello_ring", "--set", f"text={text}", "--json", "--single-process").stdout)
    assert (report["status"], report["processes"], report["results"]["text"]["text"]) == ("ok", 1, text)


def test_bit_errors_are_a_result(shell):
    settings = ["noise=30%", "bits.frames=1e1", "channel.offset=[0.1 um, 0]", "sensor.detectors=600"]
    done = shell("run", "hello_ring", "--json", *(f"--set={setting}" for setting in settings))
    report = json.loads(done.stdout)
    assert (done.returncode, report["status"], report["processes"]) == (0, "ok", 10)
    assert (report["blocks"]["demux"]["frames"], report["blocks"]["demux"]["dropped"]) == (10, 0)
    assert report["results"]["ber"]["ber"] == report["results"]["ber"]["errors"] / 1280 > 0.1
    assert "\ufffd" in report["results"]["text"]["text"]


def test_received_text_cannot_drive_the_terminal(shell):
    assert "\\x1b[2J[bold]x" in shell("run", "hello_ring", "--set", "text=\x1b[2J[bold]x").stdout


def test_arrays_are_valid_json(shell):
    blocks = [
        "a: {type: array_source, kind: profile, data: [[1.0, 0, -1, 0, 1, 0, -1, 0]]}",
        "b: {type: demux, modes: 1}",
        "c: {type: array_sink}",
    ]
    report = json.loads(shell("run", shell.write(blocks, "a -> b -> c"), "--json").stdout)
    assert report["results"]["c"] == {"data": [[[2, 0]]], "seq": [0]}


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["run", "absent.yaml"], "absent.yaml: no such file"),
        (["run", "."], ".: cannot be read"),
        (["run", "hello", "--set", "noise"], "expected NAME=VALUE"),
        (["run", "hello", "--set", "nois=1"], "--set nois: unknown param 'nois'; did you mean 'noise'?"),
        (["check", "hello", "--set", "sensor.pitch=1 kg"], "--set sensor.pitch: sensor: `pitch`"),
        (["graph", "hello", "--set", "sensor.type=broken"], "'broken' (no_such_module:X) failed to load"),
        (["run", "hello", "--batch", "0"], "--batch"),
        (["blocks", "camra"], "did you mean 'camera'?"),
        (["init", "helo"], "did you mean 'hello'?"),
        (["init", "hello", "absent/x.yaml"], "cannot be written"),
    ],
)
def test_bad_input_gives_status_2(shell, args, message):
    done = shell(*args)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_bad_input_is_one_json_object_too(shell):
    done = shell("run", "hello", "--set", "noise=loud", "--json")
    assert (done.returncode, json.loads(done.stdout)) == (2, {"status": "invalid", "error": done.stderr.strip()})


@pytest.mark.long
def test_init_then_edit_then_check(shell):
    assert shell("init", "hello").returncode == 0
    path = shell.cwd / "hello.yaml"
    path.write_text(edited := path.read_text().replace("type: camera", "type: ring_array"))
    assert (shell("init", "hello").returncode, path.read_text()) == (2, edited)
    assert "sensor -> restorer     ring int32[4096]" in shell("check", "hello.yaml").stdout
    assert "Junsu Kim Stream" in shell("run", "hello.yaml").stdout


@pytest.mark.parametrize("command", [["check"], ["graph"], long(["bench", "--placement=one", "--repeats=1"])])
def test_a_warning_from_loading_is_marked_as_one(shell, command):
    path = shell.cwd / shell.write(["a: {type: count}", "b: {type: null_sink}"], "a -> b")
    path.write_text(path.read_text() + "\nparams: {text: hello, lab}")
    done = shell(*command, path.name)
    assert done.returncode == 0
    assert done.stderr.startswith("warning: link.yaml:7: the param 'lab'")


def test_graph(shell):
    blocks = ["end: {type: count, process: '<b>\"'}", "view: {type: null_sink}"]
    assert shell("graph", shell.write(blocks, "{path: end -> view, when_full: drop}")).stdout.splitlines() == [
        "flowchart TD",
        '    subgraph p0["#60;b#62;#34;"]',
        '        b0["end<br/>count"]',
        "    end",
        '    b1["view<br/>null_sink"]',
        '    b0 -.->|"samples int64[1]"| b1',
    ]


def test_blocks_lists_plug_ins_and_survives_a_broken_one(shell):
    done = shell("blocks")
    assert done.returncode == 0
    assert {"camera", "ring_array", "hoard"} <= {line.split()[0] for line in done.stdout.splitlines()}
    assert "'broken'" in done.stderr and "'garbled'" in done.stderr
    assert "pitch = 1 um  (length, > 0)" in shell("blocks", "camera").stdout


def test_version(shell):
    assert shell("--version").stdout == f"oamflow {oamflow.__version__}\n"


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_live_progress(shell):
    shell.env |= {"TERM": "xterm", "COLUMNS": "100"}
    ours, theirs = os.openpty()
    process = shell.start("run", "hello_ring", "--set", "bits.frames=endless", stderr=theirs)
    os.close(theirs)
    screen = b""
    while screen.count(b"ring_array") < 2:
        screen += os.read(ours, 4096)
    os.killpg(process.pid, signal.SIGINT)
    with contextlib.suppress(OSError):
        while more := os.read(ours, 4096):
            screen += more
    os.close(ours)
    assert "BER 0" in output_within(process, 30)[0]
    assert process.returncode == 130
    assert screen.rfind(b"\x1b[?25h") > screen.rfind(b"\x1b[?25l")  # The cursor is back.
