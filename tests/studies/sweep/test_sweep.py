"""Sweeps, against single runs and SciPy's statistics."""

import csv
import functools
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import stats

import oamflow
from oamflow.studies.sweep import plots
from oamflow.studies.sweep.axes import parse_axis
from oamflow.studies.sweep.design import Sweep
from oamflow.studies.sweep.schedule import run_sweeps

RING = {"bits.pattern": "random", "bits.frames": "8", "sensor.detectors": "600"}


def sweep(folder, *axes, trials=4, jobs=2, flowgraph="hello_ring", settings=RING, **options):
    study = Sweep(flowgraph, oamflow.load(flowgraph), list(map(parse_axis, axes)), trials, folder, settings, **options)
    done = []
    run_sweeps([study], lambda count, total: done.append(count), jobs)
    study.resumed = done[0]
    return study


def rows(study, name="points.csv"):
    with (study.folder / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_each_figure_follows_from_single_runs_of_the_resolved_flowgraph(tmp_path):
    settings = {**RING, "bits.text": "$5", "synth.wavelength": "0.2 m"}
    study = sweep(tmp_path / "out", "noise=0,5%,8%", settings=settings)
    document = json.loads((study.folder / "sweep.json").read_text())
    assert (document["version"], document["oamflow"], document["seed"]) == (1, oamflow.__version__, 1)
    assert document["points"][1]["resolved"]["blocks"]["sensor"]["noise"] == 0.05
    for point, row in zip(document["points"], rows(study), strict=True):
        (path := tmp_path / "point.json").write_text(json.dumps(point["resolved"]))
        alone = [oamflow.run(oamflow.load(path, seed=run["seed"]), single_process=True) for run in point["runs"]]
        errors = np.array([report.results["ber"]["errors"] for report in alone])
        ratios, exact = errors / 1024, stats.binomtest(errors.sum(), 4096).proportion_ci()
        student = stats.t.interval(0.95, 3, ratios.mean(), stats.sem(ratios)) if errors.any() else exact
        expected = {"mean": ratios.mean(), "std": ratios.std(ddof=1), "errors": errors.sum(), "bits": 4096}
        expected |= {"ci_low": min(exact[0], student[0]), "ci_high": max(exact[1], student[1])}
        assert {key: point[key] for key in expected} == pytest.approx(expected)
        assert {key: float(row[key]) for key in expected} == pytest.approx(expected)
    assert [float(row["noise"]) for row in rows(study)] == [0, 0.05, 0.08]
    assert 0 == document["points"][0]["mean"] < document["points"][1]["mean"] < document["points"][2]["mean"]


def test_trials_share_their_bits_across_conditions_and_differ_from_each_other(tmp_path):
    """In the dark every bit is read as 0, so the errors count the ones that were sent."""
    study = sweep(tmp_path, "channel.loss=60,70", "noise=0,1%", trials=5)
    ones = np.array([int(row["ber.errors"]) for row in rows(study, "trials.csv")]).reshape(4, 5)
    assert (ones == ones[0]).all()
    assert len(set(ones[0])) > 3
    other = sweep(tmp_path / "other", settings={**RING, "seed": "2"}, trials=5)
    assert not {row["trial_seed"] for row in rows(study, "trials.csv")} & {
        r["trial_seed"] for r in rows(other, "trials.csv")
    }


def test_a_target_of_errors_stops_each_point_at_the_same_trial_on_any_number_of_cores(tmp_path):
    one, three = (sweep(tmp_path / str(jobs), "noise=0,3%,20%", trials=12, target=200, jobs=jobs) for jobs in (1, 3))
    assert rows(one) == rows(three)
    clean, middling, noisy = (int(row["trials"]) for row in rows(one))
    assert 2 == noisy < middling < clean == 12
    errors = [int(row["ber.errors"]) for row in rows(one, "trials.csv") if row["noise"] == "0.03"]
    assert sum(errors[:-1]) < 200 <= sum(errors)


def test_geometry_that_is_kept_between_trials_changes_no_result(tmp_path):
    settings = {"modes": "16", "frames": "2", "strehl": "0.5", "channel.wander": "3 um", "noise": "20%"}
    study = sweep(tmp_path, "turbulence.strehl=0.5,1", trials=2, jobs=1, flowgraph="paper_pv", settings=settings)
    for point in study.points:
        graph = study.graph_at(point.settings).set("seed", point.trials[1].seed)
        assert (
            oamflow.run(graph, single_process=True).results["ber"]["errors"]
            == point.trials[1].measures["ber.errors"]
            > 0
        )


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: (text + text.splitlines()[-1][:50]).encode(),
        lambda text: text.rstrip().encode(),
    ],
    ids=["as written", "UTF-16 with CRLF", "torn", "no last newline"],
)
def test_a_sweep_can_be_given_more_values_and_trials(tmp_path, resave):
    journal = sweep(tmp_path / "a", "noise=5%,6%", trials=2).folder / "journal.jsonl"
    journal.write_bytes(resave(journal.read_text()))
    grown = sweep(tmp_path / "a", "noise=0.05:0.07:0.01", trials=3)
    assert grown.resumed == 4
    assert rows(grown) == rows(sweep(tmp_path / "b", "noise=5%,6%,7%", trials=3))
    assert len([json.loads(line) for line in journal.read_text().splitlines()]) == 1 + 9


@pytest.mark.parametrize(
    ("change", "axis", "settings", "cause"),
    [
        (str, "noise=1%", {**RING, "seed": "2"}, "another flowgraph, seed or settings"),
        (str, "noise=9%", {**RING, "modes": "64"}, "another flowgraph, seed or settings"),
        (str, "modes=128", RING, "another flowgraph, seed or settings"),
        (lambda text: text.replace('"seed"', "seed", 1), "noise=1%", RING, "journal.jsonl:2: this line is damaged"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "noise=1%", RING, "version 1, not 2"),
        (lambda text: text.replace('ber": 0.0', 'ber": NaN', 1), "noise=1%", RING, "this line is damaged"),
        (lambda text: "notes\n", "noise=1%", RING, "not a sweep's journal"),
    ],
)
def test_a_folder_that_cannot_be_resumed_is_left_as_it_is(tmp_path, change, axis, settings, cause):
    journal = sweep(tmp_path, "noise=1%", trials=2).folder / "journal.jsonl"
    journal.write_text(change(journal.read_text()))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(oamflow.FlowgraphError, match=cause):
        sweep(tmp_path, axis, settings=settings)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_files_that_are_not_a_sweeps_are_never_overwritten(tmp_path):
    (tmp_path / "points.csv").write_text("mine")
    with pytest.raises(oamflow.FlowgraphError, match="holds other files"):
        sweep(tmp_path, "noise=1%")
    assert (tmp_path / "points.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("axes", "options", "cause"),
    [
        (["nois=1"], {}, "did you mean 'noise'"),
        (["sensor.nois=1,2"], {}, "unknown parameter 'nois'"),
        (["modes=200,300"], {}, "600 detectors cannot separate 200"),
        (["noise=1%", "noise=2%"], {}, "given twice"),
        (["noise=0:1:0.001", "modes=1:20:1"], {}, "20,020 points"),
        (["noise=1%,2%", "sensor.noise=1%,2%"], {}, "--over noise: its values change nothing"),
        (["noise=1%"], {"measure": "ber.bre"}, "unknown measure 'ber.bre'"),
        (["noise=1%"], {"measure": "stream_seconds", "target": 5}, "not from a sink that counts `errors`"),
    ],
)
def test_mistakes(tmp_path, axes, options, cause):
    with pytest.raises(oamflow.FlowgraphError, match=cause):
        sweep(tmp_path, *axes, **options)


@pytest.mark.parametrize(
    ("axes", "names"),
    [
        (["noise=0,3%,20%", "modes=128,400", r"bits.text=$\frac{$,어"], ["curves", "heatmap"]),
        (["synth.beam=pv,lg"], ["curves"]),
    ],
)
def test_pictures_are_drawn_whatever_the_labels_zeros_and_gaps(tmp_path, axes, names):
    assert plots.save_plots(sweep(tmp_path, *axes, trials=1)) == names
    for name in names:
        red, green, blue, _ = np.moveaxis(imread(tmp_path / f"{name}.png"), 2, 0)
        assert ((red != green) | (green != blue)).sum() > 100  # The data alone is in colour.
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_a_stored_journal_of_version_1_resumes(tmp_path):
    stored = Path(__file__).parent / "version_1"
    lines = Path(shutil.copy(stored / "journal.jsonl", tmp_path)).read_text().splitlines()
    study = sweep(tmp_path, "noise=5%,10%", trials=3, flowgraph=str(stored / "link.yaml"), settings={})
    assert study.resumed == 4
    for record in map(json.loads, lines[1:]):
        (point,) = (each for each in study.points if each.settings == record["point"])
        assert point.counted[record["number"]].measures == record["measures"]
        assert point.seed_of(record["number"]) == record["seed"]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("level.txt", "level.txt"),
        ("text2.bin", "text2.bin"),
        ("sweep_helper.py", "sweep_helper.py in the code of mine"),
    ],
)
def test_a_sweep_does_not_resume_after_an_input_has_changed(tmp_path, monkeypatch, name, said):
    """The log that its block writes, and a file that is merely touched, are no change."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "sweep_helper", raising=False)
    texts = {"level.txt": "1", "text1.bin": "a", "text2.bin": "b", "sweep_helper.py": "FACTOR = 2\n", "log.txt": ""}
    texts["mine.py"] = (
        "from pathlib import Path\nimport sweep_helper\n"
        "def scale(frame, level: Path = Path('level.txt'), log='log.txt'):\n"
        "    with open(log, 'a') as file:\n        file.write('x')\n"
        "    return frame * sweep_helper.FACTOR * float(level.read_text())\n"
    )
    texts["link.yaml"] = (
        "version: 1\nblocks:\n  bits: {type: bit_source}\n  mine: {type: 'mine.py:scale'}\n  end: {type: null_sink}\n"
        "connections: [bits -> mine -> end]\n"
    )
    for each, text in texts.items():
        Path(each).write_text(text)
    again = functools.partial(sweep, Path("out"), "bits.file=text1.bin,text2.bin", flowgraph="link.yaml", settings={})
    again(trials=1)
    Path(name).write_text(texts[name])
    assert again(trials=2).resumed == 2
    journal = Path("out/journal.jsonl").read_bytes()
    Path(name).write_text(texts[name] + "\n")
    with pytest.raises(oamflow.FlowgraphError, match=f"{said} has changed since its trials were run"):
        again(trials=3)
    assert Path("out/journal.jsonl").read_bytes() == journal
