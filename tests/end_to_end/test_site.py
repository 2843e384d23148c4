"""The manual's site, which `make docs` builds."""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import browser
from bench import PATIENCE, needs, needs_module

ROOT = Path(__file__).parents[2]

pytestmark = [pytest.mark.long, needs_module("mkdocs", "docs"), needs_module("material", "docs")]


def build(project, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(command, cwd=project, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    done = build(ROOT, folder := tmp_path_factory.mktemp("site"))
    assert done.returncode == 0, done.stderr
    return folder


def test_the_notebook_is_a_page_with_its_outputs(site):
    page = (site / "tutorials/camera-frames.html").read_text("utf-8")
    pictures = re.findall(r'<img alt="[^"]+" src="(camera-frames[^"]+)"', page)
    assert len(pictures) == 3 and all((site / "tutorials" / each).read_bytes()[1:4] == b"PNG" for each in pictures)
    assert "b'Light with a twist'" in html.unescape(page) and 'href="camera-frames.ipynb"' in page
    assert ".ipynb" not in (site / "index.html").read_text("utf-8")


def test_a_bar_in_a_table_has_no_backslash(site):
    assert "<code>--transport shm|ipc|tcp</code>" in (site / "reference/commands.html").read_text("utf-8")


def test_a_broken_link_or_anchor_fails_the_build(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    for name in ("mkdocs.yml", "CONTRIBUTING.md"):
        shutil.copy(ROOT / name, tmp_path)
    with (tmp_path / "docs/index.md").open("a") as page:
        page.write("\n[A page](tasks/absent.md), and [a heading](tasks/sweeps.md#nowhere).\n")
    done = build(tmp_path, tmp_path / "site")
    warnings = [line for line in done.stderr.splitlines() if line.startswith("WARNING")]
    assert done.returncode == 1 and len(warnings) == 2, done.stderr
    assert "tasks/absent.md" in warnings[0] and "#nowhere" in warnings[1]


@needs(browser.PRESENT, "Chromium or Playwright is not installed")
def test_the_search_works_from_disk_with_no_network(site):
    with browser.chromium() as chromium:
        page, requests, errors = chromium.new_page(), [], []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((site / "tutorials/first-link.html").as_uri())
        page.get_by_placeholder("Search").press_sequentially("Viterbi")
        page.locator(".md-search-result__link[href*='#timing']").first.click()
        page.wait_for_url(re.compile(r"/(tasks/packets|reference/blocks)\.html"))
    assert not errors and requests
    assert not [url for url in requests if not url.startswith(("file:", "blob:", "data:"))]
