"""The code in the README and the manual runs, and so do the examples at a small size."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from support import ROOT

from docs.draw_pictures import BLOCK, run_page

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
PRINTS = {
    "demo": "R² on unseen schools",
    "growth_centiles": "growth_centiles.png",
    "prevalence_map": "prevalence_map.png",
    "studies.sampler_efficiency": "| collapsed |",
    "studies.calibration": "| heteroscedastic |",
    "studies.quantile_rivals": "| laplace |",
    "studies.spatial_algorithms": "| mcemg |",
    "studies.spatial_inference": "| binary |",
    "studies.spatial_models": "| gamma, a smooth |",
    "studies.spatial_counts": "moose",
    "studies.cloning_criteria": "| overfitted |",
    "studies.skew_laplace_mean": "| random slopes |",
    "studies.mixed_glm_coverage": "| six groups |",
    "studies.count_warnings": "| poisson |",
    "studies.interval_warnings": "| MixedGLM, gaussian |",
    "studies.two_maxima": "| poisson |",
    "studies.smooths": "| two humps |",
    "studies.families": "| Tweedie, spread |",
    "studies.ridge": "| lending_club |",
    "studies.learner": "| egsingle | known |",
    "studies.centiles": "RMSE of a new group",
    "studies.forecasts": "| Orthodont | last |",
    "benchmarks": "Starting up",
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    assert len(run_page(page)) > 1
    if page.name.startswith("tutorial"):  # its code makes every picture that it shows
        shown = re.findall(r"\(pictures/(.*?)\)", page.read_text(encoding="utf-8"))
        assert {picture.name for picture in Path().glob("*.png")} == set(shown)


@pytest.mark.slow
@pytest.mark.parametrize("name", PRINTS)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_example(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--small"])
    monkeypatch.setenv("SKMIXED_NO_PEERS", "1")
    monkeypatch.delitem(sys.modules, f"examples.{name}", raising=False)  # tests import some
    runpy.run_module(f"examples.{name}", run_name="__main__")
    assert PRINTS[name] in capsys.readouterr().out
