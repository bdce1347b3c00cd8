"""The config file: its schema, and how it is loaded."""

from .load import load_config, parse_config
from .root import Config
from .section import Added, Section

__all__ = ["Added", "Config", "Section", "load_config", "parse_config"]
