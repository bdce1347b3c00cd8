"""Series whose forecast has moved far since the last one."""

from collections.abc import Iterator

import polars as pl

from shelfcast.report.words import amount, dates
from shelfcast.run_lengths import joined_in_order

from .findings import MOST_OF_A_KIND, Finding, Review, beyond_chance

_LEAST_FACTOR = 1.25
_ADVICE = "Open it to see why. If the plan and the newest sales are right, correct any order placed on the old number."


def large_changes(review: Review) -> Iterator[Finding]:
    """In the model's own numbers, over the periods that both forecasts hold. Planners know of their own changes."""
    if (earlier := review.previous_rows) is None:
        return
    panel, now, before = review.panel, pl.col("now"), pl.col("before")
    earlier = earlier.filter(pl.col("tick") >= panel.origin)
    own = pl.col("series") * len(review.config.data.targets) + pl.col("target")
    cell = (own * 2**24 + pl.col("tick") - panel.origin).alias("cell")
    rows = review.rows.select(cell, "series", "target", "tick", now="model_mean")
    shared = joined_in_order(rows, earlier.select(cell, before="model_mean"), "cell")
    sums = shared.group_by("series", "target").agg(now.sum(), before.sum(), first=pl.min("tick"), last=pl.max("tick"))
    moved = sums.with_columns(units=(now - before).abs()).filter(
        pl.max_horizontal(now, before) >= _LEAST_FACTOR * pl.min_horizontal(now, before),
        pl.col("units") > beyond_chance(sums.height) * (now + before).sqrt(),
    )
    for line in review.staked(moved).head(MOST_OF_A_KIND).to_dicts():
        when = dates(panel.clock.start(line["first"]), panel.clock.start(line["last"]), review.config)
        way = "up" if line["now"] > line["before"] else "down"
        what = f"The forecast for {when} is {way} from {amount(line['before'])} to {amount(line['now'])}."
        stake = line["units"], line["money"]
        yield Finding("change", what, _ADVICE, *stake, line["series"], target=line["target"], is_rise=way == "up")
