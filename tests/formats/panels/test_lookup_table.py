import numpy as np
import pytest
import scipy.io
from PIL import Image

from oamflow.formats.panels.lookup_table import read_lookup_table

GREY = np.arange(256)
LEVELS = np.rint(217 * (GREY / 256) ** 1.2).astype(int)
WANTED = (np.arange(64) + 0.5) / 64


def response(grey):
    """A panel's phase in turns, which reaches 1.2."""
    return 0.6 * (grey / 255) + 0.6 * (grey / 255) ** 2


INVERSE = 255 * (np.sqrt(1 + WANTED / 0.15) - 1) / 2


def text(*columns, header="", delimiter=",", form=".6g"):
    rows = (delimiter.join(format(value, form) for value in row) for row in zip(*columns, strict=True))
    return header + "\n" * bool(header) + "\n".join(rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, steps=64, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return read_lookup_table(tmp_path / name, steps)

    return read


@pytest.mark.parametrize(
    "content",
    [
        text(LEVELS),
        text(LEVELS, header="Phase LUT for 1064 nm"),
        text(LEVELS, form=".18e"),
        text(LEVELS, header='Levels\n""'),
        text(LEVELS).replace("\n", ",\n"),
        ",".join(map(str, LEVELS)),
        text(GREY, LEVELS, delimiter=" "),
        text(GREY + 1, LEVELS, delimiter="\t"),
        text(GREY, LEVELS, header="phase,grey"),
        text(LEVELS, GREY, header="grey,index"),
        text(GREY, GREY, LEVELS, header=",input,output"),
    ],
    ids=lambda content: content[:20],
)
def test_a_list_gives_its_own_levels(read, content):
    assert read(content, 256).tolist() == LEVELS.tolist()


def test_each_entry_of_a_list_serves_its_share_of_the_phases(read):
    assert read("200\n250\n100\n150\n", 8).tolist() == [200, 200, 250, 250, 100, 100, 150, 150]
    assert read(text(GREY[::-1]), 4).tolist() == [223, 159, 95, 31]


def test_levels_that_could_be_degrees_need_a_header_or_the_lut_ending(read):
    content = text(GREY, 1000 + 2 * GREY, delimiter=" ")
    with pytest.raises(ValueError, match="more than one way; name them in a header"):
        read(content)
    assert read(content, 256, "slm.LUT").tolist() == read("in out\n" + content, 256).tolist() == [*range(1000, 1512, 2)]
    assert read("grey phase(deg)\n" + content, 2).tolist() == [45, 135]


@pytest.mark.parametrize("swap", [1, -1])
@pytest.mark.parametrize(
    ("name", "turn"),
    [
        ("Phase (rad)", 2 * np.pi),
        ("phase_deg", 360),
        ("Phase [°]", 360),
        ("PhaseWaves", 1),
        ("φ/2π", 1),
        ("Retardance (λ)", 1),
        ("Phase shift [pi]", 2),
        ("phase (π rad)", 2),
        ("phase 0 to 2pi", 2 * np.pi),
        ("phase in rad (-pi to pi)", 2 * np.pi),
        ("", 2 * np.pi),
        ("", 360),
    ],
)
def test_a_coarse_curve_is_inverted_in_any_unit_and_order(read, name, turn, swap):
    grey = np.linspace(0, 255, 16)
    header = ",".join(["Gray level", name][::swap]) if name else ""
    assert np.abs(read(text(*[grey, turn * response(grey)][::swap], header=header)) - INVERSE).max() < 0.6


@pytest.mark.parametrize("turn", [1, 2, 2 * np.pi, 360])
def test_a_wrapped_curve_with_an_offset_shows_its_unit_by_its_range(read, turn):
    assert np.abs(read(text(GREY, turn * ((response(GREY) + 0.3) % 1 - 0.5))) - INVERSE).max() < 0.51


def test_a_falling_curve_gives_falling_levels(read):
    assert np.abs(read(text(GREY, 2 * np.pi * response(255 - GREY) - 9)) - (255 - INVERSE)).max() < 0.51


def test_noise_repeats_and_the_order_of_measuring_do_not_matter(read):
    random = np.random.default_rng(1)
    grey = random.permutation(np.tile(GREY, 2))
    levels = read(text(grey, (2 * np.pi * response(grey) + random.normal(0, 0.1, 512)) % (2 * np.pi)))
    assert np.std(response(levels) - WANTED) < 0.1 / (2 * np.pi) / 2
    assert (np.diff(levels) >= 0).all()


def test_two_points_are_a_straight_line(read):
    assert read("grey,phase (deg)\n0,0\n216,360\n", 4).tolist() == [27, 81, 135, 189]


def test_flat_ends_of_a_curve_are_not_used(read):
    levels = read(text(GREY, np.clip((GREY - 64) / 128, 0, 1)), 512)
    assert np.abs(levels - (64 + (np.arange(512) + 0.5) / 4)).max() < 0.5


PHASES = 2 * response(GREY)
HEADER = "Gray level;Phase (pi)"
CURVE = text(GREY, PHASES, header=HEADER, delimiter=";")


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (CURVE.replace("\n", "\r\n"), "utf-8-sig"),
        (CURVE.replace(";", "\t").replace(".", ","), "utf-16"),
        (CURVE.replace(";", ",\t"), "utf-8"),
        (CURVE.replace(";", "  ").replace(".", ","), "utf-8"),
        (f"Température;21.5\n1064 nm\n\n# by fringes\n{CURVE}\n;\nEnd of table\n", "cp1252"),
        (CURVE.replace("\n100;", f"\n\n;\n# again\n{HEADER}\n100;").replace("\n", ";\n"), "utf-8"),
        (text(GREY, PHASES, header="Gray,Phase\n,pi"), "utf-8"),
        (text(GREY, PHASES, header="# grey, phase in units of pi", delimiter=" "), "utf-8"),
        (text(GREY, PHASES, header=HEADER, delimiter=";", form=".3f").replace(".", ","), "utf-8"),
        (text(np.cos(GREY), PHASES, PHASES / 9, GREY, header="power,phase/pi,phase error,grey"), "utf-8"),
        (text(np.where(GREY == 9, np.nan, PHASES), header="phase (pi)"), "utf-8"),
        ("date;" + CURVE.strip().replace("\n", "\n2026-01-02;"), "utf-8"),
    ],
    ids=range(12),
)
def test_a_curve_is_read_however_it_was_saved(read, content, encoding):
    assert np.abs(read(content, encoding=encoding) - INVERSE).max() < 0.6


@pytest.mark.parametrize("arrange", [np.asarray, np.transpose])
def test_arrays_are_read_as_tables(tmp_path, arrange):
    np.save(tmp_path / "list.npy", LEVELS.astype(np.uint8))
    scipy.io.savemat(tmp_path / "curve.mat", {"curve": arrange([GREY, np.pi * PHASES])})
    assert read_lookup_table(tmp_path / "list.npy", 256).tolist() == LEVELS.tolist()
    assert np.abs(read_lookup_table(tmp_path / "curve.mat", 64) - INVERSE).max() < 0.51


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("grey,phase\n", "holds no rows of numbers"),
        ("217\n", "fewer than two entries"),
        ("5\n5\n5\n", "grey level 5 for every phase"),
        ("0\n-3\n9\n", "line 2: the grey level is -3"),
        ("0,0\n1,\n2,9\n3,12\n", "more than one way"),
        ("0\nnan\n9\n12\n", "line 2: the grey level is missing"),
        ("nan\n4\n9\n12\n", "line 1: the grey level is missing"),
        ("grey,phase\n0,\n9,\n19,\n", "no numbers in its column of phases"),
        ("0,0 rad\n9,3 rad\n19,7 rad\n", "line 3: '7 rad' is not a number"),
        (text(GREY / 255, PHASES, header="grey,phase (pi)"), "from 0 to 1 in place of grey levels"),
        (text(GREY, GREY / 255, header="input,output"), "from 0 to 1 in place of grey levels"),
        ("0,0\n1,4x\n2,9\n", "line 2: '4x' in column 2 is not a finite number"),
        ("0,x\n1,4\n2,9\n", "line 1: 'x' in column 2"),
        ("0,0\n1,4\n2,9\n3", "line 4: there are 1 cells"),
        ("0,0\n1,4,5\n2,9\n", "line 2: there are 3 cells"),
        ("0;0\n1;990\n2;1,023\n", "could be thousands; save it with no thousands separators"),
        (text(GREY / 255), "one column of fractions from 0 to 1"),
        (text(PHASES[:99], header="phase (pi)"), "99 phases and no grey levels"),
        (text(GREY, PHASES, PHASES), "has 3 columns"),
        (text(GREY, PHASES), "from 0 to 2.4, which leaves their unit open"),
        (text(GREY, 266 * PHASES, header="grey,phase (nm)"), "gives the phase in 'nm'"),
        (text(GREY, 0.7 * np.pi * PHASES), "spans only 1.68π, with its phase read in radians"),
        (text(GREY, PHASES, header="grey,phase (rad)"), "spans only 0.76π"),
        (text(GREY, np.arccos(np.cos(np.pi * PHASES)), header="grey,rad"), r"line \d+: the phase.*rises and falls"),
        (text(GREY, np.rint(200 * np.sin(GREY / 80) ** 2)), r"line \d+: the grey levels both rise and fall"),
        (text(np.where(GREY == 30, 170, LEVELS)), "line 31: the grey levels both rise and fall, here to 170"),
        (text(GREY, PHASES, header="grey,intensity"), "a measurement of light"),
    ],
    ids=lambda value: value[:24],
)
def test_a_refusal_names_the_file_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=rf"table\.csv: .*{message}"):
        read(content)


def test_other_files_are_refused_without_a_recordings_options(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"grey": GREY, "phase": PHASES})
    Image.new("L", (8, 8)).save(tmp_path / "map.png")
    for name, message in {
        "two.mat": "several arrays; save the one to use in a file of its own: grey",
        "map.png": "is a picture",
        "absent.lut": "cannot be read",
        "": "is a folder",
    }.items():
        with pytest.raises(ValueError, match=message):
            read_lookup_table(tmp_path / name, 8)
