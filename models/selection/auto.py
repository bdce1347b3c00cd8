"""Which families a run trains, and how it shares its time among them."""

from shelfcast.config import Config
from shelfcast.data.panel import Panel
from shelfcast.evaluation import BASELINE

PAPER_FAMILIES = ("tft", "mqtransformer", "mrt", "inter_series", "slst_pknet")
_POOLED, _PACE_SETTER = "pooled", "mlp"
_SECONDS_FOR_PAPER_FAMILIES = 900
"""With less, each would be too briefly trained to add anything to the two fast families."""
_ROWS_FOR_THAT_TIME = 2_000_000
_FEW_ROWS = 100_000
"""Below this a network soon overfits, and trees make better use of the time."""


def time_shares(panel: Panel) -> dict[str, float]:
    """Each family's share of the training time, in training order. The baseline always runs, and needs none."""
    config = panel.config
    wanted = _chosen(config, len(panel.values)) if config.models == "auto" else dict.fromkeys(config.models, 1.0)
    wanted.pop(BASELINE, None)
    if _POOLED in wanted:
        wanted[_POOLED] = 0.0  # it is fitted with the preprocessor
    return {BASELINE: 0.0} | {family: share / (sum(wanted.values()) or 1) for family, share in wanted.items()}


def _chosen(config: Config, rows: int) -> dict[str, float]:
    shares = {_POOLED: 0.0} if config.pools_demand else {}
    shares[_PACE_SETTER] = 3.0
    if not config.data.counts:
        shares["lightgbm"] = 3.0 if rows < _FEW_ROWS else 2.0
    seconds_needed = _SECONDS_FOR_PAPER_FAMILIES * max(1.0, rows / _ROWS_FOR_THAT_TIME) ** 0.5
    if not config.train.steps and config.train.time_limit >= seconds_needed:
        shares |= dict.fromkeys(PAPER_FAMILIES, 2.0)
    return shares


def pace_setter(family: str, config: Config) -> str | None:
    """The family that this one must keep up with, or be cut short. A family that the user listed is never cut."""
    return _PACE_SETTER if config.models == "auto" and family in PAPER_FAMILIES else None
