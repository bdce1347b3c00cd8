"""Names that stored versions, `dagster.yaml`, `workspace.yaml`, Celery workers and installed scripts hold as text."""

import pkgutil
from importlib import import_module

import pytest


@pytest.mark.parametrize(
    "name",
    [
        "shelfcast.assets.serving:Service",
        "shelfcast.pipelines.cli:main",
        "shelfcast.pipelines.definitions:job_of",
        "shelfcast.pipelines.instance:ProjectStorage",
    ],
)
def test_it_is_where_it_was_released(name):
    found = pkgutil.resolve_name(name)
    assert f"{found.__module__}:{found.__name__}" == name


STEPS = ("ingestion", "training", "promotion", "forecasting", "forecast_shards", "pricing", "totals")


@pytest.mark.parametrize(
    ("released", "today"),
    [
        *((f"assets.{name}", f"assets.steps.{name}") for name in (*STEPS, "report", "report.evidence", "report.page")),
        ("models.network", "models.layers.network"),
    ],
)
def test_a_released_path_gives_the_moved_module_itself(released, today):
    """A copy would not do: what a script sets on it would not reach the pipeline."""
    module = import_module(f"shelfcast.{released}")
    assert module is import_module(f"shelfcast.{today}")
    assert module.__name__ == module.__spec__.name == f"shelfcast.{today}"


def test_a_moved_module_is_imported_from_its_released_package():
    from shelfcast.assets import ingestion
    from shelfcast.assets.steps.ingestion import raw_sales

    assert ingestion.raw_sales is raw_sales


def test_a_step_that_came_later_has_one_path():
    with pytest.raises(ModuleNotFoundError):
        import_module("shelfcast.assets.trial")
