"""Delimiters, decimal marks and encodings, as instruments and spreadsheets write tables."""

import numpy as np
import pytest

from containers import load
from helpers import read, read_until_error
from recording_checks import RING, seconds
from scenes import counts, petals, ring_frames, vortex_frame

RNG = np.random.default_rng(0)
VOLTS = RING / 8
NAMES = [f"CH{k + 1}" for k in range(24)]


def table(rows, delimiter=",", decimal=".", first=None, form="{}"):
    lines = [[*([first(i)] if first else []), *(form.format(value) for value in row)] for i, row in enumerate(rows)]
    return "".join(delimiter.join(cell.replace(".", decimal) for cell in line) + "\n" for line in lines)


def timed(delimiter=",", decimal=".", **options):
    return table(VOLTS, delimiter, decimal, lambda i: f"{i / 500 - 0.01:.4f}", **options)


def header(first, delimiter=",", names=NAMES):
    return delimiter.join([first, *names]) + "\n"


TABLES = {
    "bare": table(VOLTS),
    "spaces": table(VOLTS, "  ", form="{:14.7e}"),
    "comma and space": table(VOLTS, ", "),
    "numpy's header": "# " + " ".join(NAMES) + "\n" + table(VOLTS, " "),
    "Tektronix": "Model,MSO58\nRecord Length,12\n\n"
    + header("Vertical Scale", names=["0.5"] * 24)
    + header("TIME")
    + timed(),
    "Keysight": header("x-axis", names=map(str, range(1, 25))) + header("second", names=["Volt"] * 24) + timed(),
    "Rigol": header("X", names=[*NAMES, "Start", "Increment", ""])
    + header("Sequence", names=[*["Volt"] * 24, "-3e-3", "1e-6", ""])
    + table(VOLTS, first=str).replace("\n", ",\n"),
    "German Excel": "sep=;\nMessung µ;;;\n" + header("Zeit [s]", ";") + timed(";", ",") + ";;;\n",
    "tabs and decimal commas": header("t", "\t") + timed("\t", ","),
    "quoted decimal commas": table(VOLTS, ",", ",", form='"{}"'),
    "thousands": table(VOLTS, ";", form="{:,.3f}"),
    "unnamed time": timed(),
    "clock times": header("Timestamp") + table(VOLTS, first=lambda i: f"2026-01-05 10:00:{i:02}"),
    "pandas": header("", names=map(str, range(24))) + table(VOLTS, first=str),
    "pandas, no index": header("0", names=map(str, range(1, 24))) + table(VOLTS),
    "index and time": "Frame," + header("Time (s)") + table(VOLTS, first=lambda i: f"{i},{i / 500}"),
    "a footer, and gaps": header("t") + timed().replace("\n", "\n\n") + header("Total", names=["1"] * 24),
    "time last": ",".join([*NAMES, "Time"]) + "\n" + table(np.c_[VOLTS, np.arange(12)]),
    "remarks last": header("t") + timed().replace("\n", ",checked\n"),
    "a first time that is missing": header("t") + timed().replace("-0.0100", "#N/A"),
    "a last time that is NaN": header("t") + timed().replace("0.0120", "NaN"),
    "typographic minus": table(VOLTS).replace("-", "−"),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(path, name):
    path.write_text(TABLES[name], "utf-8")
    outcome = read(path)
    assert outcome.spec.kind == "ring"
    np.testing.assert_array_equal(outcome.data, VOLTS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp949"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(path, encoding, newline):
    text = "Messung ±5 V\n" + header("Time (ms)", ";") + timed(";", ",")
    path.write_text(text, encoding, newline=newline)
    np.testing.assert_array_equal(read(path).data, VOLTS)
    np.testing.assert_allclose(seconds(path), np.arange(12) / 500e3)


def test_thousands_or_decimals_is_asked(path):
    path.write_text(table(RING + 900, ";", form="{:,}"))
    with pytest.raises(ValueError, match="could be thousands; set `decimal`"):
        read(path)
    np.testing.assert_array_equal(read(path, decimal="point").data, RING + 900)


@pytest.mark.parametrize(
    ("delimiter", "mark", "other"), [(";", ",", "point"), (";", ".", "comma"), ("\t", ".", "comma")]
)
def test_marks_that_could_all_be_thousands_are_noted(path, delimiter, mark, other):
    counts = RING.astype(int) + 20_000
    path.write_text(table(counts, delimiter, form="{:,}").replace(",", mark))
    guessed, told = load(path, kind="ring"), load(path, kind="ring", decimal=other)
    np.testing.assert_array_equal([guessed.data, told.data], [counts / 1000, counts])
    assert f"if they are thousands, set `decimal` to {other}" in guessed.notes and not told.notes


@pytest.mark.parametrize("row", [0, 7, 11])
@pytest.mark.parametrize(
    ("cell", "message"), [("", "'' in column 4"), ("#N/A", "'#N/A' in column 4"), ("1,2", "26 values")]
)
def test_a_bad_row_is_reported_by_its_line(path, row, cell, message):
    lines = [line.split(",") for line in timed().splitlines()]
    lines[row][3] = cell
    path.write_text(header("t") + "\n".join(map(",".join, lines)))
    if row:
        frames, error = read_until_error(path)
        np.testing.assert_array_equal(frames, VOLTS[:row])
    else:
        with pytest.raises(ValueError) as caught:
            read(path)
        error = str(caught.value)
    assert f"line {row + 2}: " in error and message in error


@pytest.mark.parametrize("cell", ["", "n/a", "#VALUE!"])
def test_a_bad_first_cell_does_not_turn_its_row_into_a_heading(path, cell):
    path.write_text(cell + table(VOLTS).removeprefix(str(VOLTS[0, 0])))
    with pytest.raises(ValueError, match=r"line 1: .* in column 1 is not a number"):
        read(path)


def test_a_truncated_table(path):
    path.write_text(timed()[:-60])
    frames, error = read_until_error(path)
    assert len(frames) == 11 and "truncated: line 12" in error


MATRICES = [
    ("image", petals((28, 28), (13.2, 14), 8, {1: 1})),
    ("image", petals((40, 60), (29.5, 19.5), 21, {1: 1})),  # Its middle rows do repeat after half their length.
    ("image", petals((300, 400), (90, 200), 6, {3: 1})),
    ("image", vortex_frame((200, 240), (120, 100), 80, 6, np.ones(32), np.zeros(32))),
    ("ring", ring_frames(64, np.ones((64, 1)), [1])),
    ("ring", ring_frames(513, RNG.choice([0.5, 1.5], (300, 128)), np.zeros(128))),
    ("ring", ring_frames(1024, RNG.choice([0.5, 1.5], (2, 128)), RNG.uniform(0, 6, 128))),
]


@pytest.mark.parametrize(("kind", "light"), MATRICES)
@pytest.mark.parametrize("text", [False, True])
def test_a_matrix_that_leaves_no_doubt_is_read_with_a_word(tmp_path, kind, light, text):
    matrix = counts(light, np.random.default_rng(1))
    np.savetxt(path := tmp_path / "m.npy", matrix, "%d", ",") if text else np.save(path := tmp_path / "m.npy", matrix)
    outcome = read(path)
    assert outcome.spec.kind == kind and "`kind`" in outcome.warnings[0]
    np.testing.assert_array_equal(outcome.data.reshape(matrix.shape), matrix)


def test_matrices_one_after_another(path):
    stack = counts([MATRICES[0][1]] * 3, RNG)
    path.write_text("".join(f"{table(frame)}# New slice\n" for frame in stack))
    np.testing.assert_array_equal(read(path).data, stack)
    path.write_text(path.read_text()[:-500])
    frames, error = read_until_error(path)
    assert len(frames) == 2 and "truncated" in error
