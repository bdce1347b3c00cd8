"""Each config in examples/ loads, and its data passes the checks."""

import runpy
import shutil
from pathlib import Path

import pytest
from pipeline.commands import shelfcast

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    for script in ("simulate.py", "complete_journey.py"):
        runpy.run_path(str(EXAMPLES / script))["write_all"](folder / "data")
    return folder


@pytest.mark.parametrize("config", sorted(path.name for path in EXAMPLES.glob("*.yaml")))
def test_it_passes_every_check(folder, config):
    shutil.copy(EXAMPLES / config, folder)
    result = shelfcast(folder, "check", "-c", config)
    assert "none blocks a run" in result.out
    assert "  ! " not in result.out
