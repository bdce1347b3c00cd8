"""Whether prices varied enough, at a given time in a series' life, for their effect to be told from that of time."""

import numpy as np
import polars as pl

from shelfcast.config import Config

from .records import Records, depths

_OTHER_DEPTH = 0.08
_OFF_THE_LADDER = 0.25
"""The share of its periods in which a series must have another price. Cuts that come a little late do not count."""
_ENOUGH_SERIES, _ENOUGH_SHARE = 100, 0.1
_STAGES = 40
_FEWEST_ALIKE = 5


def marked_down(config: Config) -> list[str]:
    """The stocked target or, if that has no price, all that have one."""
    data = config.data
    return [target for target in data.prices if target == data.stocked_target] or list(data.prices)


def prices_vary(records: Records) -> bool:
    """Not if one ladder, by age, by time to expiry or by share of life, gives nearly every series its prices."""
    panel, cells, data = records.panel, records.cells, records.panel.config.data
    age, left, first = cells.age(), np.nan_to_num(records.periods_left), panel.offsets[cells.series]
    depth = depths(panel, records.rows, first)
    times = pl.DataFrame(
        {"series": cells.series, "age": age, "left": left, "stage": _STAGES * age // (age + left + 0.5)}
    )

    def varies(target: str) -> bool:
        regular = panel.column(data.reference_price or data.prices[target])[first]
        rows = times.with_columns(depth=depth[:, data.targets.index(target)].numpy(), regular=regular)
        # A series that has sold out leaves the ladder, and tells nothing by that.
        return _leave_the_ladder(rows.filter((records.stocked_up & ~records.sells_out)[records.interval]))

    return any(map(varies, marked_down(panel.config)))


def _leave_the_ladder(rows: pl.DataFrame) -> bool:
    """Rounding bends a ladder for cheap products, so a price must also differ from those of the same regular price."""
    enough = min(_ENOUGH_SERIES, _ENOUGH_SHARE * rows["series"].n_unique())
    apart = (pl.col("depth") - pl.col("depth").quantile(0.5, "lower")).abs() > _OTHER_DEPTH
    for time in ("age", "left", "stage"):
        other = apart.over(time) & (apart | (pl.col("series").n_unique() < _FEWEST_ALIKE)).over(time, "regular")
        shares = rows.with_columns(other=other).group_by("series").agg(pl.mean("other"))["other"]
        if (shares > _OFF_THE_LADDER).sum() < enough:
            return False
    return True
