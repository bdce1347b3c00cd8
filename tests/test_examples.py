"""Each config in examples/ loads, and its data passes the checks."""

import runpy
import shutil
from pathlib import Path

import pytest

from shelfcast.assets.project import Project
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.steps.ingestion import panel

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    for script in ("simulate.py", "complete_journey.py"):
        runpy.run_path(str(EXAMPLES / script))["write_all"](folder / "data")
    return folder


@pytest.mark.parametrize("config", sorted(path.name for path in EXAMPLES.glob("*.yaml")))
def test_it_passes_every_check(folder, config):
    run = Run(Project.load(shutil.copy(EXAMPLES / config, folder)))
    assert run[panel].live.any()
    assert run.checked
    assert [result.message for result in run.checked if not result.passed] == []
