"""A stored model, once a later release has changed its inputs, its options or their defaults."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.shops import daily_sales, daily_settings, fit_family, panel_of

from shelfcast import Forecaster
from shelfcast.config import Added, Section
from shelfcast.errors import ShelfcastError
from shelfcast.models.families.lightgbm import model as trees
from shelfcast.models.families.mlp import MLP, MLPOptions
from shelfcast.models.inputs import summary
from shelfcast.models.inputs.catalogue import InputNames
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.models.selection.final_fit import warm_start

STORED = Path(__file__).parents[1] / "stored"
PANEL = panel_of(daily_sales(days=60), daily_settings(train={"steps": 3}))


@pytest.fixture
def change_the_inputs(monkeypatch):
    """A later release adds a fact, drops a seasonal value, reorders the rest, and cuts the price bands otherwise."""
    today = InputNames.for_new_model

    def later(*arguments):
        names = today(*arguments)
        bands = ["band:-1.5:0", "band:0:2.5"]
        return replace(names, summary=["doubled", *names.summary[::-1]], seasonal=names.seasonal[:0:-1], prices=bands)

    def change():
        monkeypatch.setitem(summary._FACTS, "doubled", lambda window: 2 * window.scale)
        monkeypatch.setattr(InputNames, "for_new_model", later)
        monkeypatch.setattr(trees, "NEW_MODELS_FEATURES", ("categories", "known", "summary"))

    return change


@pytest.mark.parametrize("family", ["mlp", "lightgbm"])
def test_new_inputs_reach_new_models_and_no_stored_one(family, change_the_inputs, tmp_path):
    old = fit_family(family, PANEL, steps=5)
    old.save(tmp_path)
    forecast, refreshed = old.forecast(PANEL), warm_start(old, PANEL, 0).forecast(PANEL)
    change_the_inputs()

    new = fit_family(family, PANEL, steps=5)
    assert new.members[family].shape.summary[0] == "doubled"
    assert not new.forecast(PANEL).equals(forecast)
    assert_frame_equal(Predictor.load(tmp_path).forecast(PANEL), forecast)
    assert_frame_equal(warm_start(Predictor.load(tmp_path), PANEL, 0).forecast(PANEL), refreshed)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["format-1-daily", "format-1-markdown"])
def test_a_format_1_model_keeps_its_forecast_under_new_inputs_and_when_stored_anew(name, change_the_inputs, tmp_path):
    change_the_inputs()
    Forecaster.load(STORED / name / "model").save(tmp_path)
    tables = {path.stem: pl.read_parquet(path) for path in (STORED / name).glob("*.parquet")}
    forecast = Forecaster.load(tmp_path).predict(tables["sales"], tables.get("plan"))
    assert_frame_equal(forecast, tables["forecast"], rel_tol=1e-3, abs_tol=1e-4)


def test_a_new_option_has_its_earlier_value_in_a_stored_model(monkeypatch):
    class Later(MLPOptions):
        width: int = 999
        depth: Annotated[int, Added(before=1)] = 2

    width = Predictor.load(STORED / "format-1-markdown/model").members["mlp"].options.width
    monkeypatch.setattr(MLP, "Options", Later)
    options = Predictor.load(STORED / "format-1-markdown/model").members["mlp"].options
    assert (options.width, options.depth, Later().depth) == (width, 1, 2)


def test_so_has_a_new_setting_anywhere_in_a_config():
    class Rule(Section):
        strict: Annotated[bool, Added(before=False)] = True

    class Settings(Section):
        one: Rule = Rule()
        perhaps: Rule | None = None
        many: tuple[Rule, ...] = ()

    settings = Settings.from_stored({"one": {}, "perhaps": {}, "many": [{}, {"strict": True}]})
    assert [rule.strict for rule in (settings.one, settings.perhaps, *settings.many)] == [False, False, False, True]


def test_a_new_option_that_names_no_earlier_value_is_refused(monkeypatch):
    """So the stored models' tests fail for whoever adds one."""

    class Later(MLPOptions):
        depth: int = 2

    monkeypatch.setattr(MLP, "Options", Later)
    with pytest.raises(ShelfcastError, match="without the setting `depth`"):
        Predictor.load(STORED / "format-1-markdown/model")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    fit_family("lightgbm", PANEL, steps=1).save(folder := tmp_path_factory.mktemp("model"))
    return folder


@pytest.mark.parametrize(
    ("file", "path", "addition"),
    [
        *(("preprocessor.json", ["inputs", kind], ["novel"]) for kind in ("seasonal", "summary", "derived", "prices")),
        ("preprocessor.json", ["calendar"], {"novel": 1}),
        ("preprocessor.json", ["inputs"], {"novel": []}),
        ("lightgbm/trees.json", ["features"], ["novel"]),
        ("lightgbm/model.json", ["options"], {"novel": 1}),
        ("predictor.json", ["config", "train"], {"novel": 1}),
    ],
)
def test_a_model_that_names_what_a_later_release_added_asks_for_an_upgrade(stored, file, path, addition, tmp_path):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    manifest = place = json.loads((tmp_path / file).read_text())
    for key in path:
        place = place[key]
    (place.extend if isinstance(place, list) else place.update)(addition)
    (tmp_path / file).write_text(json.dumps(manifest))
    with pytest.raises(ShelfcastError, match=r"novel.*Upgrade"):
        Predictor.load(tmp_path).forecast(PANEL)
