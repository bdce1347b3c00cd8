"""The search for a network's settings."""

import json

import pytest
from support.forecasters import HISTORY, forecaster

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_search_keeps_what_the_config_sets(tmp_path):
    options = {"dlinear": {"weight_decay": 0.123}}
    forecaster(models=["dlinear"], steps=8, train={"search": 4}, model_options=options).fit(HISTORY).save(tmp_path)
    chosen = json.loads((tmp_path / "dlinear/model.json").read_text())["options"]
    assert chosen["weight_decay"] == 0.123
    assert chosen["learning_rate"] > 3e-3
