"""The panel: history and plan as the dense table that every model reads."""

from .panel import SPARE_PERIODS, Panel

__all__ = ["SPARE_PERIODS", "Panel"]
