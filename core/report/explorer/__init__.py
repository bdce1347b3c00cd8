"""Every series and every group of them, as the pieces that page/explorer.js loads on demand."""

from .pieces import Explorer, Write

__all__ = ["Explorer", "Write"]
