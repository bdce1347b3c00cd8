"""What needs a look: a short list for planners, ranked by what is at stake."""

from .findings import Review
from .ranking import needs_a_look

__all__ = ["Review", "needs_a_look"]
