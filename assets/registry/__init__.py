"""MLflow: the record of each training, the registered versions, and the `champion` alias."""

from .versions import Registry, Scores, Version

__all__ = ["Registry", "Scores", "Version"]
