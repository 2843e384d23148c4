"""The installed package, away from the checkout. Nothing is downloaded."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.long
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_hello_runs_in_any_folder(tmp_path, route):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "venv"))
    if route == "wheel":
        call(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
            call("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *step, cwd=source)
        package = f"git+{source.as_uri()}"
    call(sys.executable, "-m", "pip", "install", *OFFLINE, "--target", target, package)
    assert len(list(target.glob("oamflow*/**/*.py"))) == sum(
        len(list((ROOT / folder).rglob("*.py"))) for folder in ("oamflow", "blocks", "flowgraphs")
    )

    assert all((target / each.relative_to(ROOT)).exists() for each in (ROOT / "oamflow/live/page").iterdir())

    # -S leaves out the editable install's hook, so only the installed copy can be found.
    env = {**os.environ, "PYTHONPATH": os.pathsep.join([str(target), sysconfig.get_path("purelib")])}
    (elsewhere := tmp_path / "elsewhere").mkdir()
    assert "Junsu Kim Stream" in call(
        sys.executable, "-S", target / "bin" / "oamflow", "run", "hello", cwd=elsewhere, env=env
    )
