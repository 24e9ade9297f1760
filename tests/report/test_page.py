"""The page, in a real browser."""

import csv
import os
import shutil
import subprocess

import pytest

from mosaik_consensus_ed import run_study
from tests.helpers.grids import three_units
from tests.helpers.paths import ROOT

pytestmark = pytest.mark.slow

NAMES = ["<script>console.error('ran')</script>", "=1+1", "$\\frac$ 风"]


def rendered(page, profile):
    """The page's DOM and Chromium's console messages, with no host reachable."""
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if browser is None and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *(
            "--disable-background-networking",
            "--disable-component-update",
            "--enable-logging=stderr",
        ),
        *("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={profile}", "--dump-dom"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    done = subprocess.run(
        [browser, *flags, page.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    )
    return done.stdout, [line for line in done.stderr.splitlines() if "CONSOLE" in line]


def test_the_browser_check_sees_errors(tmp_path):
    (tmp_path / "bad.html").write_text(NAMES[0])
    assert rendered(tmp_path / "bad.html", tmp_path / "profile")[1]


def test_names_stay_text(tmp_path):
    net = three_units()
    net.ext_grid["name"], net.gen["name"] = NAMES[0], NAMES[1:]
    events = [{"step": 1, "kind": "unit-trip", "unit": NAMES[2]}]
    results = run_study(grid=net, steps=3, events=events, title=NAMES[0], out=tmp_path / "out")
    page, console = rendered(results.folder / "report.html", tmp_path / "profile")
    assert console == []
    assert "<script" not in page
    assert "<td>&lt;script&gt;" in page
    assert "<td>=1+1</td>" in page
    assert "within the interval" in page
    assert "://" not in page
    assert list(results.units.name) == NAMES
    with (results.folder / "units.csv").open(encoding="utf-8") as file:
        assert [row["name"] for row in csv.DictReader(file)] == [NAMES[0], "'=1+1", NAMES[2]]


def test_redrawing_and_saving_figures(cli, study, tmp_path):
    folder = study(grid="case6ww", steps=3, line_limits=True, reference="central-optimal").folder
    assert cli("report", folder, "--figures", "figures")[0] == 0
    drawn = {path.stem for path in (tmp_path / "figures").glob("*.pdf")}
    assert drawn == {
        "dispatch",
        "prices",
        "losses",
        "gap",
        "congestion",
        "traffic",
        "rounds",
        "branches",
        "map",
        "voltages",
        "voltage-map",
    }
    assert "Binding and overloaded branches" in (folder / "report.html").read_text("utf-8")
    assert cli("report", tmp_path)[0] == 2


def test_the_papers_panels(cli, tmp_path):
    assert cli("run", ROOT / "scenarios" / "paper_6bus.toml", "--out", "out")[0] == 0
    assert cli("report", "out", "--figures", "figures", "--format", "svg")[0] == 0
    drawing = (tmp_path / "figures" / "transient.svg").read_text("utf-8")
    for label in ("(a) Lagrange multiplier", "(b) Estimated mismatch", "Consumption", "(d) Output"):
        assert label in drawing
