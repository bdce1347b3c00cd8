"""Names that stored versions, `dagster.yaml`, `workspace.yaml`, Celery workers and installed scripts hold as text."""

import pkgutil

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
