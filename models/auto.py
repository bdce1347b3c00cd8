"""Which families a run trains, and how it shares its time among them."""

from shelfcast.data.panel import Panel

from .families import BASELINE


def time_shares(panel: Panel) -> dict[str, float]:
    """Each family's share of the training time. The baseline always runs, and needs none."""
    config = panel.config
    wanted = {"mlp": 1.0} if config.models == "auto" else dict.fromkeys(config.models, 1.0)
    wanted.pop(BASELINE, None)
    return {BASELINE: 0.0} | {family: share / sum(wanted.values()) for family, share in wanted.items()}
