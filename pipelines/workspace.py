"""The module that Dagster loads: one repository for each config."""

from .configs import deployed_configs
from .definitions import repositories

globals().update(repositories(deployed_configs()))
