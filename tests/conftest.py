import os

os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    DAGSTER_DISABLE_TELEMETRY="1",
    GX_ANALYTICS_ENABLED="false",
    MLFLOW_DISABLE_TELEMETRY="true",
    OMP_NUM_THREADS="1",
)

_SLOWEST = ("pipelines", "assets", "compatibility", "models")


def pytest_collection_modifyitems(items):
    """Slow folders first, so that no worker is left alone with a long file at the end.

    Left to itself xdist starts with the files that have the most tests, which are the quick ones.
    """
    places = {f"tests/{folder}/": place for place, folder in enumerate(_SLOWEST)}
    items.sort(key=lambda item: next((p for start, p in places.items() if item.nodeid.startswith(start)), len(places)))
