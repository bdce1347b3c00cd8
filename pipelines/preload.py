"""A short run is mostly imports and set-up. This spreads them over two cores."""

import os
import sys
from contextlib import suppress
from importlib import import_module

from shelfcast.assets.project import Project
from shelfcast.background import fork_daemon
from shelfcast.data_checks import load_aside


def preload(project: Project, job: str) -> None:
    """It forks, so call it before any work has started threads."""
    first_training = job == "weekly_training" and not (project.tracking_uri or project.own_registry.exists())
    if first_training and sys.platform == "linux":
        fork_daemon(_create_registry, project)
    load_aside()
    if job != "data_checks":
        import_module("shelfcast.models.prediction.predictor")  # torch, while the other core loads Great Expectations


def _create_registry(project: Project) -> None:
    """If this fails or is late, the run does it itself, and reports what goes wrong."""
    os.nice(5)
    with suppress(Exception):
        from shelfcast.assets.registry.connection import tracking_uri

        tracking_uri(project)
