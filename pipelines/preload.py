"""A short run is mostly imports and set-up. This spreads them over two cores."""

import multiprocessing
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module

from shelfcast.assets.project import Project
from shelfcast.data_checks import load_aside


def preload(project: Project, job: str) -> None:
    """It forks, so call it before any work has started threads."""
    first_training = job == "weekly_training" and not (project.tracking_uri or project.own_registry.exists())
    if first_training and sys.platform == "linux":
        multiprocessing.get_context("fork").Process(target=_create_registry, args=(project,), daemon=True).start()
    load_aside()
    if job != "data_checks":
        import_module("shelfcast.models.prediction.predictor")  # torch, while the other core loads Great Expectations


def _create_registry(project: Project) -> None:
    """If this fails or is late, the run does it itself, and reports what goes wrong."""
    os.nice(5)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with suppress(Exception):
        from shelfcast.assets.registry.connection import tracking_uri

        tracking_uri(project)
