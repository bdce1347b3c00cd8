"""The HTML report, and the evidence that it shows for a model. A failure in either is only a warning."""

from .evidence import model_evidence
from .page import REPORTS, report
from .pruning import prune_reports

__all__ = ["REPORTS", "model_evidence", "prune_reports", "report"]
