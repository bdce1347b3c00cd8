"""MLflow: the record of each training, the registered versions, and the `champion` alias."""

from .versions import BrokenVersion, Registry, Scores, UnreachableVersion, Version

__all__ = ["BrokenVersion", "Registry", "Scores", "UnreachableVersion", "Version"]
