"""Tables of text whose header, units or layout decide what their cells mean."""

import random
import string
import tracemalloc

import numpy as np
import pytest

from helpers import read, read_until_error
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.reader import read_recording
from oamflow.testing import run_block
from scenes import counts, petals, ring_frames

RNG = np.random.default_rng(0)
FRAMES, DETECTORS = 40, 16
LIGHT = ring_frames(DETECTORS, np.tile([0.25, 0.125, 0.75], (FRAMES, 1)), [0, 0, 0.7])
VOLTS = np.round(0.1 + LIGHT + RNG.normal(0, 0.002, LIGHT.shape), 4)
COUNTS = np.rint(1000 * VOLTS).astype(int)
TIMES = np.arange(FRAMES) / 1000
NAMES = [f"CH{k + 1}" for k in range(DETECTORS)]
IMAGES = counts([petals((32, 40), (21.3, 15.6), 6, {p: 1}) for p in (1, 2, 3)], RNG)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def timed(values=VOLTS, times=TIMES, names=NAMES):
    """Rows under a header, with the time first."""
    return [["Time", *names], *([time, *row] for time, row in zip(times, values, strict=True))]


def with_column(rows, place, name, cells):
    return [[*row[:place], cell, *row[place:]] for row, cell in zip(rows, [name, *cells], strict=True)]


def with_cell(rows, row, column, cell):
    rows[row][column] = cell
    return rows


def load(path, content, **answers):
    """The frames, their seconds if they have any, and the notes."""
    path.write_text(content, "utf-8")
    notes = []
    chunks = list(read_recording(path, ReadOptions(**answers, note=notes.append)))
    seconds = None if chunks[0].seconds is None else np.concatenate([chunk.seconds for chunk in chunks])
    return np.concatenate([chunk.data for chunk in chunks]), seconds, " | ".join(dict.fromkeys(notes))


def labview(x_columns, segments=1, delimiter="\t", decimal=".", comments=(), units=("Volts",), values=VOLTS):
    """As the Write To Measurement File VI lays a file out."""

    def channels(tag, cell):
        return [tag, *([cell, ""] if x_columns == "Multi" else [cell]) * DETECTORS]

    names = [cell for name in NAMES for cell in ("X_Value", name)] if x_columns == "Multi" else ["X_Value", *NAMES]
    rows = [["LabVIEW Measurement", ""], ["Writer_Version", 2], ["Decimal_Separator", "."], ["X_Columns", x_columns]]
    rows += [["***End_of_Header***", ""]]
    for segment, part in enumerate(np.split(values, segments)):
        rows += [["", ""], ["Channels", DETECTORS], channels("Samples", len(part)), channels("Time", "10:45:47.035")]
        rows += [channels("Y_Unit_Label", units[segment % len(units)]), channels("X_Dimension", "Time")]
        rows += [channels("X0", "0.0000E+0"), channels("Delta_X", "0.001000"), ["***End_of_Header***"]]
        rows += [[*names, "Comment"]]
        for i, (time, row) in enumerate(zip(TIMES, part, strict=False)):
            cells = [cell for value in row for cell in (time, value)] if x_columns == "Multi" else [time, *row]
            rows.append(["" if x_columns == "No" else time, *cells[1:], *comments[i : i + 1]])
    return text(rows, delimiter).replace(".", decimal)


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(
    "form",
    [
        {},
        {"segments": 4},
        {"segments": FRAMES},
        {"delimiter": ","},
        {"decimal": ","},
        {"comments": ["first run", "7"]},
        {"comments": [str(n * n) for n in range(FRAMES)]},
    ],
)
def test_labview(path, x_columns, form):
    data, seconds, _ = load(path, labview(x_columns, **form))
    np.testing.assert_array_equal(data, VOLTS)
    if form.get("segments") != FRAMES:  # Where each has one row, all of their times are 0.
        np.testing.assert_allclose(seconds, TIMES)


def test_labview_segments_in_other_units_and_special_blocks(path):
    content = labview("One", 2, units=("Volts", "mV"), values=VOLTS * np.repeat([1, 1000], 20)[:, None])
    special = f"***Start_Special***\n{text([range(17)], chr(9))}***End_Special***\n"
    data, _, notes = load(path, content.replace("\n0.005\t", f"\n{special}0.005\t"))
    np.testing.assert_allclose(data, VOLTS)
    assert "from mV to V" in notes and "the header comes again" in notes


def side_by_side():
    settings = [["Record Length", FRAMES, "Points"], ["Sample Interval", 1e-3, "s"], [""] * 3, ["Source", "CH1", ""]]
    settings += [[""] * 3] * (FRAMES - len(settings))
    return [
        [cell for value in row for cell in (*about, time, value)]
        for about, time, row in zip(settings, TIMES, VOLTS, strict=True)
    ]


TRIGGER = 5 * (np.arange(FRAMES) % 2)
JITTERED = np.cumsum(RNG.uniform(0.001, 0.01, FRAMES)).round(5)
# Each has the readings VOLTS, and the note that it should give, if any.
TABLES = {
    "settings beside each channel": (text(side_by_side()), "settings"),
    "a time before each channel": (
        text([[cell for value in row for cell in (time, value)] for time, row in zip(TIMES, VOLTS, strict=True)]),
        "read as a time",
    ),
    "a trigger": (text(with_column(timed(), 17, "Trigger", TRIGGER)), "no detector: column 18 ('Trigger')"),
    "a trigger in the middle": (text(with_column(timed(), 9, "EXT", TRIGGER)), "no detector: column 10 ('EXT')"),
    "a trigger named as a channel": (text(with_column(timed(), 17, "CH17", TRIGGER)), "no detector: column 18"),
    "a trigger with no name": (text([[*row, level] for row, level in zip(timed()[1:], TRIGGER, strict=True)]), "18"),
    "a last column with no name": (text(with_column(timed(), 17, "", [21.5] * FRAMES)), "no detector: column 18"),
    "a monitor": (text(with_column(timed(), 1, "Laser", [3.3] * FRAMES)), "no detector: column 2 ('Laser')"),
    "a status in the middle": (text(with_column(timed(), 9, "Mode", ["DC"] * FRAMES)), "no numbers: column 10"),
    "a detector with a name of its own": (text(timed(names=[*NAMES[:-1], "spare diode"])), ""),
    "a detector that is named like a time": (text(timed(names=[*NAMES[:7], "second diode", *NAMES[8:]])), ""),
    "an empty column": (text([*row[:9], "", *row[9:]] for row in timed()), "no numbers: column 10"),
    "two banks of detectors": (text(timed(names=[*NAMES[:12], "B1", "B2", "B3", "B4"])), ""),
    "a channel T": (text(timed(names=[f"Channel {letter}" for letter in string.ascii_uppercase[4:20]])), ""),
    "numpy's header with a time": ("# " + text(timed(), " "), ""),
    "names with spaces": (text(timed(names=[f"CH {k} (V)" for k in range(16)]), " "), ""),
    "no name for the time": (text([NAMES, *timed()[1:]]), ""),
    "uneven times with no name": (text(timed(times=JITTERED)[1:]), "column 1"),
    "a row of angles": (text([["", *np.arange(16) * 22.5], *timed()[1:]]), ""),
    "a setting with a number in its name": (text([timed()[0], ["Gain 1", *[2] * 16], *timed()[1:]]), "'Gain 1'"),
    "a remark on one row": (text(with_cell(timed(), 5, slice(17, None), ["lid opened"])), ""),
    "sums to the right": (text(with_cell(timed(), 2, slice(17, None), ["", "mean", 0.61])), "to the right"),
    "two columns to the left": (text([["", "", *row] for row in timed()]), ""),
    "two files joined": ("Run 1\n" + text(timed()[:21]) + "Run 2\n" + text(timed()[:1] + timed()[21:]), "comes again"),
    "a long text below": (text(timed()) + "Setting: off\n" * 2000, "after the table"),
    "a count below": (text(timed()) + "40 rows exported\n", "after the table"),
    "a date with points": (
        text(with_column(timed(), 0, "Datum", ["05/01/2026"] * FRAMES), ";").replace(".", ",").replace("/", "."),
        "",
    ),
    "a time with the other mark": (text(timed(times=[str(t).replace(".", ",") for t in TIMES]), ";"), ""),
    "Fortran's exponents": (text(timed([[f"{v:.4E}".replace("E", "D") for v in row] for row in VOLTS])), ""),
    "spare channels": (text(timed([[*row, "", ""] for row in VOLTS], names=[*NAMES, "CH17", "CH18"])), "columns 18"),
    "a time that is missing": (text(with_cell(timed(), 7, 0, "#N/A")), ""),
    "no final line end": (text(timed()).rstrip(), ""),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_detectors_are_found_and_what_is_left_out_is_said(path, name):
    content, note = TABLES[name]
    data, seconds, notes = load(path, content)
    np.testing.assert_array_equal(data, VOLTS)
    np.testing.assert_allclose(seconds, JITTERED - JITTERED[0] if "uneven" in name else TIMES)
    assert note in notes if note else not notes


@pytest.mark.parametrize("detectors", [9, 16])
@pytest.mark.parametrize("labels", [[], [np.arange(FRAMES)], [TIMES], [np.arange(FRAMES), TIMES]])
def test_light_that_grows_steadily_is_no_time(path, detectors, labels):
    light = (100 + 500 * ring_frames(detectors, 1 + np.arange(FRAMES)[:, None] / FRAMES * [1, 1], [0, 0])).round(3)
    np.testing.assert_array_equal(load(path, text(np.column_stack([*labels, light])))[0], light)


@pytest.mark.parametrize("slope", [np.arange(40), np.arange(32)[:, None]])
def test_a_sloping_background_gives_no_positions(path, slope):
    image = (100 + 5000 * petals((32, 40), (21.3, 15.6), 6, {3: 1}) + slope).round(3)
    np.testing.assert_array_equal(load(path, text(image))[0], [image])


@pytest.mark.parametrize("column", [0, 15])
def test_a_dead_detector_at_either_end_is_no_trigger(path, column):
    values = VOLTS.copy()
    values[:, column] = 0.001 * (np.arange(FRAMES) % 2)
    data, _, notes = load(path, text(timed(values)))
    assert np.array_equal(data, values) and not notes


@pytest.mark.parametrize("off", [0, 4, 15])
def test_a_detector_that_was_off_keeps_its_place(path, off):
    data, _, notes = load(path, text([NAMES, *([*row[:off], "", *row[off + 1 :]] for row in VOLTS)]), kind="ring")
    np.testing.assert_array_equal(data, np.where(np.arange(16) == off, np.nan, VOLTS))
    assert f"there are no values: column {off + 1} " in notes


def test_detectors_that_are_not_in_the_order_of_their_names(path):
    order = np.argsort(NAMES)  # CH1, CH10, CH11 and so on.
    content = text(timed(VOLTS[:, order], names=np.take(NAMES, order)))
    data, _, notes = load(path, content)
    assert np.array_equal(data, VOLTS) and "in the order of their names" in notes
    np.testing.assert_array_equal(load(path, content, columns="CH1-CH16")[0], VOLTS)
    data, _, notes = load(path, text(timed(names=np.take(NAMES, order))))  # So wired, and put in order by hand.
    assert np.array_equal(data, VOLTS) and not notes
    data, _, notes = load(path, text(timed(names=NAMES[::-1])))  # A mirror image is as true a ring.
    assert np.array_equal(data, VOLTS) and "in the order of the file" in notes


IN_MILLIVOLTS = np.isin(np.arange(DETECTORS), [1, 9])


@pytest.mark.parametrize("form", ["{} ({})", "{} [{}]", "{}/{}", "{}_{}", "{} in {}", "({1})", "{1}"])
@pytest.mark.parametrize(("small", "factor"), [("mV", 1e3), ("µV", 1e6), ("MILLIVOLTS", 1e3)])
def test_columns_are_brought_to_one_unit(path, form, small, factor):
    above = [form.format(name, small if other else "V") for name, other in zip(NAMES, IN_MILLIVOLTS, strict=True)]
    rows = timed(VOLTS * np.where(IN_MILLIVOLTS, factor, 1), names=above)
    data, _, notes = load(path, text(rows if "CH" in above[0] else [timed()[0], ["(s)", *above], *rows[1:]]))
    np.testing.assert_allclose(data, VOLTS)
    assert "to V: columns 3 " in notes


def test_a_unit_that_the_values_contradict_is_not_applied(path):
    data, _, notes = load(path, text(timed(names=["CH1 (mV)", *(f"{name} (V)" for name in NAMES[1:])])))
    assert np.array_equal(data, VOLTS) and "not scaled" in notes


def in_unit(unit, values):
    return text(timed(values, names=[f"{name} ({unit})" for name in NAMES]))


def test_one_unit_keeps_its_scale_and_decibels_become_power(path):
    data, _, notes = load(path, in_unit("mV", COUNTS))
    assert np.array_equal(data, COUNTS) and not notes
    data, _, notes = load(path, in_unit("dBm", 10 * np.log10(VOLTS)))
    assert np.allclose(data, VOLTS) and notes == "converted from dBm to mW: all columns"


def test_later_files_and_dark_frames_take_the_unit_and_the_columns_of_the_first(tmp_path):
    (tmp_path / "run1.csv").write_text(in_unit("V", VOLTS))
    (tmp_path / "run2.csv").write_text(in_unit("mV", 1000 * VOLTS))
    (tmp_path / "dark.csv").write_text(in_unit("mV", np.tile(np.arange(16), (FRAMES, 1))))
    run = read(tmp_path / "run*.csv", columns="CH16-CH1")
    np.testing.assert_allclose(run.data, np.tile(VOLTS, (2, 1))[:, ::-1])
    light = run_block("calibration", run, parameters={"dark": tmp_path / "dark.csv"})
    np.testing.assert_allclose(light.data[:FRAMES], (VOLTS - np.arange(16) / 1000)[:, ::-1], atol=1e-6)


@pytest.mark.parametrize(("unit", "seconds"), [("ps", 1e-12), ("µs", 1e-6), ("min", 60), ("h", 3600)])
def test_the_unit_of_time(path, unit, seconds):
    np.testing.assert_allclose(load(path, text(with_cell(timed(), 0, 0, f"Time [{unit}]")))[1], TIMES * seconds)


@pytest.mark.parametrize(
    "mark", ["∞", "-∞", "+9.90000E+37", "-9.9e37", "9.91E37", "9.89999993e37", "OVLD", "Over range", "1.#INF", "Inf"]
)
@pytest.mark.parametrize("row", [0, 20])
def test_a_reading_that_is_over_range_flags_its_frame(path, mark, row):
    path.write_text(text(with_cell(timed(), row + 1, 6, mark)), "utf-8")
    outcome, expected = read(path), VOLTS.copy()
    expected[row, 5] = -np.inf if mark[0] == "-" else np.inf
    np.testing.assert_array_equal(outcome.data, expected)
    flagged = {number: tag["warnings"] for number, tag in outcome.batch.tags.items() if "warnings" in tag}
    assert list(flagged) == [row] and flagged[row][0].startswith("over range:")
    assert outcome.warnings[0].startswith(f"line {row + 2}: a reading is over range")


def test_saturation_is_still_seen_after_a_reading_that_is_over_range(path):
    rows = with_cell(timed(COUNTS), 3, 6, "∞")
    rows[30][1] = rows[30][9] = 4095
    path.write_text(text(rows), "utf-8")
    tags = run_block("calibration", read(path)).batch.tags
    names = {n: [each.partition(":")[0] for each in tag["warnings"]] for n, tag in tags.items() if "warnings" in tag}
    assert names == {2: ["over range", "missing values"], 29: ["saturation"]}


@pytest.mark.parametrize("rest", [[], [""] * 16, ["#N/A"] * 16])
@pytest.mark.parametrize("row", [0, 7, FRAMES - 1])
def test_a_row_with_a_time_and_no_values_is_left_out(path, rest, row):
    path.write_text(text(with_cell(timed(), row + 1, slice(1, None), rest)))
    outcome = read(path)
    np.testing.assert_array_equal(outcome.data, np.delete(VOLTS, row, axis=0))
    assert outcome.batch.seq.tolist() == [n for n in range(FRAMES - (row == 0)) if n != row or row == 0]
    (note,) = outcome.warnings
    assert f"line {row + 2}" in note and "no values" in note


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("form", ["{:.3e}", "{:.3f}"])
def test_a_comma_that_is_both_the_delimiter_and_the_decimal_mark_of_the_time(path, header, form):
    rows = timed(COUNTS, [form.format(time).replace(".", ",") for time in TIMES])
    data, seconds, notes = load(path, text(rows[not header :]))
    assert np.array_equal(data, COUNTS) and np.allclose(seconds, TIMES) and "first comma" in notes


@pytest.mark.parametrize(
    ("values", "form", "cut"), [(COUNTS, "{}", 1), (COUNTS, "{}", 2), (VOLTS, "{:.4f}", 1), (VOLTS, "{:.3e}", 4)]
)
def test_a_last_number_that_is_cut_flags_the_last_frame(path, values, form, cut):
    content = text(timed([list(map(form.format, row)) for row in values])).rstrip()
    path.write_text(content)
    assert not read(path).warnings
    path.write_text(content[:-cut])
    outcome = read(path)
    assert len(outcome.data) == FRAMES and outcome.batch.tags[FRAMES - 1]["warnings"][0].startswith("last number cut:")
    assert "line 41" in outcome.warnings[0]


def test_a_last_number_that_is_short_but_like_the_others_is_not_flagged(path):
    for values, last in ((VOLTS, 0.7), (COUNTS - COUNTS[:, -1].min() + 100, 99)):
        assert not load(path, text(with_cell(timed(values), FRAMES, 16, last)).rstrip())[2]


@pytest.mark.parametrize("corner", ["Pos [um]", "y\\x", "", 0])
@pytest.mark.parametrize("down", [6.45, -6.45, 12.9, 1])
def test_an_image_with_positions_along_its_edges(path, corner, down):
    across = (np.arange(40) * (1 if down == 1 else 6.45)).round(2)
    rows = [[corner, *across], *([round(y * down, 2), *row] for y, row in enumerate(IMAGES[2]))]
    data, _, notes = load(path, "Beam profile\nPixel pitch [um];6.45\n\n" + text(rows, ";"))
    assert np.array_equal(data, IMAGES[2:]) and notes


def numbered(images, first=1, step=1):
    return [[first + y * step, *row] for image in images for y, row in enumerate(image)]


SERIES = {
    "an index that starts again": text(numbered(IMAGES), "\t") + "\n\nExposure Time (secs):   0.01\n",
    "wavelengths that start again": text(numbered(IMAGES, 500, 0.25)),
    "a title over each": "".join(f"Frame {n}\n{text(image)}" for n, image in enumerate(IMAGES)),
    "positions over each": "".join(text([[0, *range(0, 200, 5)], *numbered([image], 0, 5)]) for image in IMAGES),
}


@pytest.mark.parametrize("name", SERIES)
def test_a_series_of_images(path, name):
    data, _, notes = load(path, SERIES[name])
    assert np.array_equal(data, IMAGES) and "each block of 32 rows" in notes


def test_an_index_that_starts_again_only_after_many_rows(path):
    images = RNG.integers(0, 99, (2, 5000, 8))
    np.testing.assert_array_equal(load(path, text(numbered(images)), kind="image")[0], images)


@pytest.mark.parametrize(
    ("lost", "message"), [(95, "truncated: it has 2 whole frames"), (70, "truncated"), (40, "height")]
)
def test_a_series_with_a_row_missing(path, lost, message):
    path.write_text(text(np.delete(numbered(IMAGES), lost, axis=0)))
    frames, error = read_until_error(path)
    assert np.array_equal(frames, IMAGES[: lost // 32]) and message in error


def test_size_gives_the_images_of_a_table(path):
    for rows in (IMAGES.reshape(3, -1), IMAGES.reshape(-1, 40)):
        np.testing.assert_array_equal(load(path, text(rows), size=(40, 32))[0], IMAGES)
    with pytest.raises(ValueError, match="has rows of 40 values"):
        load(path, text(IMAGES[0]), size=(32, 40))


def test_a_row_for_each_detector(path):
    content = text(zip(*timed(), strict=True))
    np.testing.assert_array_equal(load(path, content, frame_axis="last")[0], VOLTS)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("2-17", range(16)),
        ("CH1-CH8, ch10", [*range(8), 9]),
        ("CH16:CH1", range(15, -1, -1)),
        ("10..12,2", [8, 9, 10, 0]),
        ("CH9-", range(8, 17)),
        ([2, "CH3-5", "Trig-in"], [0, 2, 3, 16]),
        ("CH2", [1]),
    ],
)
def test_columns_chooses_by_name_and_number(path, columns, expected):
    path.write_text(text(with_column(timed(names=[f"{name} (V)" for name in NAMES]), 17, "Trig-in", TRIGGER)))
    outcome = read(path, columns=columns)
    assert np.array_equal(outcome.data, np.c_[VOLTS, TRIGGER][:, list(expected)]) and not outcome.warnings


def test_a_range_of_columns_passes_over_times_and_settings(path):
    np.testing.assert_array_equal(load(path, labview("Multi"), columns="CH2-CH9")[0], VOLTS[:, 1:9])
    np.testing.assert_array_equal(load(path, text(side_by_side()), columns="5-40")[0], VOLTS[:, :8])


def test_columns_chooses_the_detectors_of_an_array(tmp_path):
    np.save(tmp_path / "ring.npy", np.c_[TRIGGER, VOLTS])
    np.testing.assert_array_equal(read(tmp_path / "ring.npy", kind="ring", columns="2-").data, VOLTS)
    with pytest.raises(ValueError, match="has no names for its columns"):
        read(tmp_path / "ring.npy", kind="ring", columns="CH1")
    with pytest.raises(ValueError, match="holds image frames"):
        read(tmp_path / "ring.npy", kind="image", columns="2-")


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (text(timed()), "1-16", "column 1, which holds times"),
        (text(timed()), "2-18", "has columns 1 to 17"),
        (text(timed()), "CH1-CH61", "unknown column 'CH61'"),
        (text(timed()), "2-9,CH3", "column 4 twice"),
        (text(timed()), " , ", "names no column"),
        (text(timed(names=["V"] * 16)), "V", "16 columns named 'V'"),
        (text(timed()).replace(".", ","), None, "17 names in its header, over rows of 34 cells"),
        (text(row[:3] for row in timed()), None, "only 3 columns"),
        (text(row[:1] for row in timed()), None, "only 1 column of"),
        (text(timed()[:1]), None, "a header, but no rows"),
        (labview("One").partition("Comment")[0], None, "a header, but no rows"),
        (text(timed([[f"{value} V" for value in row] for row in VOLTS])), None, "units in its cells"),
        ("Dear colleague,\nthe data follow tomorrow.\n", None, "holds no table"),
        (text(timed()) + text(timed(names=NAMES[::-1])), None, "line 42: another table begins"),
        (text(with_cell(timed(), 9, 0, "ERROR")), None, "line 10: 'ERROR' in column 1 is not a number"),
        (text(with_cell(timed(), 9, 3, "0,125"), ";"), None, "line 10: '0,125' in column 4 has the other decimal mark"),
        (text(with_cell(timed(), 9, 3, "1;2")), None, "line 10: '1;2' in column 4"),
        (text(with_cell(timed(), 9, 3, "1_2")), None, "line 10: '1_2' in column 4"),
        (text(with_cell(timed(), 40, 16, "5.8e")).rstrip(), None, "is truncated: line 41"),
        (in_unit("V", VOLTS) + in_unit("mW", VOLTS), None, "readings in mW"),
    ],
    ids=lambda value: "" if value is None or "\n" in value else value,
)
def test_a_refusal_names_its_cause(path, content, columns, message):
    with pytest.raises(ValueError, match=message):
        load(path, content, columns=columns)


def test_a_long_table_takes_no_more_memory_than_a_shorter_one(path):
    def peak(repeats):
        path.write_text(text(timed()) + text(timed()[1:]) * repeats)
        tracemalloc.start()
        try:
            assert sum(len(chunk.data) for chunk in read_recording(path, ReadOptions())) == FRAMES * (repeats + 1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(400) < 1.2 * peak(160)


JUNK = [*',;\t "#-.eE\n\r\0', "∞", "nan", "1e999", "9" * 400, "Time", "X_Value", "\n\n", ",,,,", "(mV)", "\ufeff"]


def damaged(content, rng):
    """With a few pieces cut out, put in, or repeated."""
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(content), rng.choice([300, 10**6])) + 1)
        end = at + rng.choice([0, 1, 1, 5, 100, 10**6])
        content = content[:at] + rng.choice(["", rng.choice(JUNK), content[at:end] * 2]) + content[end:]
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_table_is_read_or_refused_in_the_readers_own_words(path, seed):
    rng = random.Random(seed)
    samples = [content for content, _ in TABLES.values()] + [*SERIES.values(), labview("No", 2), labview("Multi")]
    for content in samples:
        try:
            data, *_ = load(path, damaged(content, rng))
        except ValueError as error:
            assert isinstance(error.__cause__, Unreadable)
        else:
            assert data.size <= 16 * len(content)
