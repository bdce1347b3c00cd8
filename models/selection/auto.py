"""Which families a run trains, how often it refits them, and how it shares its time among them."""

from shelfcast.config import Config
from shelfcast.config.frequency import DAY
from shelfcast.data.panel import Panel
from shelfcast.evaluation import BASELINE

PAPER_FAMILIES = ("tft", "mqtransformer", "mrt", "inter_series", "slst_pknet")
_POOLED, _PACE_SETTER, _FOR_MARKDOWNS = "pooled", "mlp", "mrt"
_SECONDS_FOR_MARKDOWNS = 60
_SECONDS_FOR_PAPER_FAMILIES = 900
"""With less, each would be too briefly trained to add anything to the fast families."""
_ROWS_FOR_THAT_TIME, _LEAST_OF_THAT_TIME = 2_000_000, 0.5
_FEW_ROWS = 100_000
"""Below this a network soon overfits, and trees make better use of the time."""
_SECONDS_FOR_A_FOLD, _MOST_FOLDS = 100, 3
"""For `_FEW_ROWS`, the fast families gain nothing from more."""
_ROWS_REGRESSED_IN_A_SECOND = 40_000
"""Of the time limit, so that `multiplicative` takes a small part of it."""
_FEW_SERIES, _FEW_DAILY_SERIES = 500, 20


def time_shares(panel: Panel) -> dict[str, float]:
    """Each family's share of the training time, in training order. The baseline always runs, and needs none."""
    config = panel.config
    wanted = _chosen(panel) if config.models == "auto" else dict.fromkeys(config.models, 1.0)
    wanted.pop(BASELINE, None)
    if _POOLED in wanted:
        wanted[_POOLED] = 0.0  # it is fitted with the preprocessor
    return {BASELINE: 0.0} | {family: share / (sum(wanted.values()) or 1) for family, share in wanted.items()}


def spare_folds(panel: Panel) -> int:
    """How many times small data leaves time to train in a backtest. Each fit is scored on origins of its own."""
    config = panel.config
    if config.models != "auto" or config.train.steps or config.data.counts or _affords_papers(panel):
        return 1
    seconds_each = _SECONDS_FOR_A_FOLD * max(1.0, len(panel.values) / _FEW_ROWS) ** 0.5
    return max(1, min(_MOST_FOLDS, int(config.train.time_limit / seconds_each)))


def _chosen(panel: Panel) -> dict[str, float]:
    config, rows = panel.config, len(panel.values)
    shares = {_POOLED: 0.0} if config.pools_demand else {}
    if not (config.data.counts or config.period.sub_daily or panel.is_large):
        if rows <= _ROWS_REGRESSED_IN_A_SECOND * config.train.time_limit:
            shares["multiplicative"] = 0.3
        if panel.series.height <= (_FEW_SERIES if config.period.minutes > DAY else _FEW_DAILY_SERIES):
            shares["auto_ets"] = 0.7
    shares[_PACE_SETTER] = 3.0
    if not config.data.counts:
        shares["lightgbm"] = 3.0 if rows < _FEW_ROWS else 2.0
    papers = dict.fromkeys(PAPER_FAMILIES if _affords_papers(panel) else (), 2.0)
    return shares | papers | ({_FOR_MARKDOWNS: 3.0} if _affords_it_for_markdowns(panel) else {})


def _affords_it_for_markdowns(panel: Panel) -> bool:
    config, size = panel.config, max(1.0, len(panel.values) / _ROWS_FOR_THAT_TIME) ** 0.5
    return config.pools_demand and (
        bool(config.train.steps) or config.train.time_limit >= _SECONDS_FOR_MARKDOWNS * size
    )


def _affords_papers(panel: Panel) -> bool:
    train, size = panel.config.train, (len(panel.values) / _ROWS_FOR_THAT_TIME) ** 0.5
    return not train.steps and train.time_limit >= _SECONDS_FOR_PAPER_FAMILIES * max(_LEAST_OF_THAT_TIME, size)


def pace_setter(family: str, config: Config) -> str | None:
    """The family that this one must keep up with, or be cut short. A family that the user listed is never cut."""
    return _PACE_SETTER if config.models == "auto" and family in PAPER_FAMILIES else None
