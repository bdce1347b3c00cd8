"""Whether prices varied enough, at a given time in a series' life, for their effect to be told from that of time."""

import numpy as np
import polars as pl

from .records import Records, depths

_OTHER_DEPTH = 0.08
_OFF_THE_LADDER = 0.25
"""The share of its periods in which a series must have another price. Cuts that come a little late do not count."""
_ENOUGH_SERIES, _ENOUGH_SHARE = 100, 0.1
_STAGES = 40


def prices_vary(records: Records) -> bool:
    """Not if one ladder, by age, by time to expiry or by share of life, gives nearly every series its prices."""
    panel, cells = records.panel, records.cells
    age, left = cells.age(), np.nan_to_num(records.periods_left)
    depth = depths(panel, records.rows, panel.offsets[cells.series])[:, records.stocked].numpy()
    # A series that has sold out leaves the ladder, and tells nothing by that.
    rows = pl.DataFrame(
        {"series": cells.series, "depth": depth, "age": age, "left": left, "stage": _STAGES * age // (age + left + 0.5)}
    ).filter((records.stocked_up & ~records.sells_out)[records.interval])
    enough = min(_ENOUGH_SERIES, _ENOUGH_SHARE * rows["series"].n_unique())
    for time in ("age", "left", "stage"):
        other = (pl.col("depth") - pl.col("depth").quantile(0.5, "lower").over(time)).abs() > _OTHER_DEPTH
        shares = rows.with_columns(other=other).group_by("series").agg(pl.mean("other"))["other"]
        if (shares > _OFF_THE_LADDER).sum() < enough:
            return False
    return True
