"""`oamflow paper`, against the values in the paper's text."""

import csv
import json

import pytest
from matplotlib.image import imread

PUBLISHED = {
    "paper_pv": [0.7, 18, 32, 0, 21, 33],
    "paper_radial": [0, 8.9, 22, 0],
}
FAILING = [
    "The scan decodes 128 modes at 2% noise without error",
    "At 16 modes and 10% noise the scan beats radial integration",
    "Among many modes, the low ones are robust to turbulence",
    "Under speckle the BER rises with the mode count",
]


@pytest.mark.long
def test_a_quick_run_reproduces_the_paper(shell):
    process = shell.start("paper", "--quick", "--seed", "2026")
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert "quick run, with fewer trials" in out
    folder = shell.cwd / "oamflow-paper-quick"
    found = json.loads((folder / "paper.json").read_text())

    stated = [(name, percent) for name, values in PUBLISHED.items() for percent in values]
    for row, (name, percent) in zip(found["table"], stated, strict=True):
        low, high = {0: (0, 0.1), 0.7: (0.4, 1.3)}.get(percent, (percent - 2.5, percent + 2.5))
        assert (row["flowgraph"], 100 * row["published"]) == (name, pytest.approx(percent))
        assert low <= 100 * row["fitted"]["mean"] < high
        assert row["agrees"]
        assert row["default"]["mean"] <= row["fitted"]["mean"] / 5
        assert row["condition"] in out
    assert [claim["statement"] for claim in found["claims"] if not claim["holds"]] == FAILING
    assert len(found["claims"]) == 13

    for number in range(1, 6):
        assert imread(folder / f"figure{number}.png").std() > 0.1
    tables = [table.read_text().splitlines() for table in folder.glob("sweeps/*/figure*/points.csv")]
    points = [row for table in tables for row in csv.DictReader(table)]
    assert len(points) == 2 * 7 * (11 + 8 + 3 + 3 + 3)
    assert {(row["status"], row["message"]) for row in points} == {("ok", "")}


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--figures", "6"], "numbers from 1 to 5"), (["--output", "."], "holds other files")]
)
def test_mistakes(shell, flags, cause):
    (shell.cwd / "figure1.pdf").write_text("mine")
    done = shell("paper", *flags)
    assert (done.returncode, cause in done.stderr) == (2, True)
    assert [path.read_text() for path in shell.cwd.iterdir()] == ["mine"]
