"""Which config a command, or Dagster, works on."""

import os
from pathlib import Path

from shelfcast.errors import ConfigError

CONFIG_VARIABLE = "SHELFCAST_CONFIG"
DEFAULT_CONFIG = Path("shelfcast.yaml")
DEMO_FOLDER = Path("shelfcast-demo")
LOCATION = "shelfcast"
"""The name of the code location, here as in `workspace.yaml`."""


def named_configs() -> list[Path]:
    """Those in the environment variable, which lists them as PATH does."""
    return [Path(path) for path in os.environ.get(CONFIG_VARIABLE, "").split(os.pathsep) if path]


def one_config(given: Path | None) -> Path:
    paths = [given] if given else named_configs()
    if len(paths) > 1:
        raise ConfigError(f"{CONFIG_VARIABLE} names {len(paths)} configs. Choose one with -c.")
    return paths[0] if paths else DEFAULT_CONFIG


def deployed_configs() -> list[Path]:
    """What Dagster shows. With no config of the user's that is the demo, which is written if it is not there yet."""
    if paths := named_configs():
        return paths
    if DEFAULT_CONFIG.exists():
        return [DEFAULT_CONFIG]
    if not (DEMO_FOLDER / DEFAULT_CONFIG).exists():
        from shelfcast.data.simulate import write_demo

        write_demo(DEMO_FOLDER)
    return [DEMO_FOLDER / DEFAULT_CONFIG]
