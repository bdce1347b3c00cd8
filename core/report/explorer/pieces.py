"""Cutting the series into pieces: the first go inside the page, and the others into a folder beside it."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.config.data import distinct
from shelfcast.config.frequency import WEEK
from shelfcast.data.grid.lifetime import Status
from shelfcast.data.time.timeline import Ints
from shelfcast.report.facts import Facts
from shelfcast.report.response import Response
from shelfcast.report.words import column_name, period_name, periods

from .axis import Axis
from .groups import Groups, Sums, additive
from .packing import Blocks, pack
from .rows import Rows, bands

Write = Callable[[str, bytes], None]
"""Stores a file, by its path from the page's folder."""

_INSIDE_THE_PAGE = 3_000_000
"""Bytes."""
_CELLS_IN_A_PIECE, _MOST_IN_A_PIECE, _GROUPS_IN_A_PIECE = 250_000, 4000, 250
_TOTALS = ("forecast", "last_year", "last_year_now", "previous", "previous_now")


@dataclass(frozen=True)
class Explorer:
    outline: dict[str, Any]
    """What the page must know before it loads any piece."""
    inside: dict[str, str]
    """The pieces that the page holds, by name."""

    @classmethod
    def of(cls, facts: Facts, featured: Sequence[int], response: Response | None, write: Write | None) -> Self:
        """With nowhere to `write`, the page holds every piece. Otherwise `featured` series get its room first."""
        axis, config, data = Axis.of(facts), facts.config, facts.config.data
        size = int(np.clip(_CELLS_IN_A_PIECE // (axis.width * len(data.targets)), 1, _MOST_IN_A_PIECE))
        first = np.array(featured, dtype=np.int64)[:size]
        rest = np.setdiff1d(facts.panel.everyone, first)
        lists = [np.sort(first), *np.split(rest, range(size, len(rest), size))]
        lists = [each for each in lists if len(each)]
        groups = Groups.of(facts.panel, ahead_of_time=facts.panel.series.height > size)
        pieces = dict(_pieces(facts, axis, groups, Rows(facts, axis, response), lists))
        inside, files, room = {}, {}, _INSIDE_THE_PAGE
        for name in distinct("whole", "index", "series-0", *sorted(pieces, key=lambda name: "series" in name)):
            text = pieces.pop(name)
            if write is None or name == "whole" or len(text) <= room:
                inside[name], room = text, room - len(text)
            else:
                # Named by its content too, so that a step which is run again cannot change an earlier page's.
                script = f'shelfcastPiece("{name}","{text}");'.encode()
                files[name] = f"{facts.run}/{name}-{zlib.crc32(script):08x}.js"
                write(files[name], script)
        outline = {
            "files": files,
            "folder": facts.run,
            "times": axis.labels(),
            "events": axis.events(),
            "history": axis.history,
            "horizon": periods(config.horizon, config),
            "period": period_name(config).removeprefix("open "),
            "periods": config.horizon,
            "only_series": facts.panel.series.height == 1,
            "live": int(facts.panel.live.sum()),
            "targets": list(data.targets),
            "first_target": data.targets.index(data.stocked_target or data.targets[0]),
            "stocked": data.stocked_target,
            "season": _season(config),
            "bands": [f"{low:.0%} to {high:.0%} range" for low, high in bands(config)],
            "event_columns": ", ".join(map(column_name, facts.event_columns)),
            "curves": [name for name in data.targets if response and name in response.curves],
            "no_last_year": axis.why_no_last_year(),
            "has_previous": facts.previous_rows is not None,
        }
        return cls(outline, inside)


def _season(config: Config) -> str:
    """What `from_season` holds at this frequency."""
    if config.period.sub_daily:
        return "hour, day and season"
    return "weekday and season" if config.period.minutes < WEEK else "season"


def _pieces(facts: Facts, axis: Axis, groups: Groups, rows: Rows, lists: list[Ints]) -> Iterator[tuple[str, str]]:
    count, targets = facts.panel.series.height, facts.config.data.targets
    sums = [Sums(groups, axis) for _ in targets]
    totals = [{name: np.full((count, 1), np.nan) for name in _TOTALS} for _ in targets]
    pieces = np.zeros((count, 1))
    for number, series in enumerate(lists):
        tables, pieces[series] = rows.blocks(series), number
        yield f"series-{number}", pack(tables)
        for blocks, running, total in zip(tables, sums, totals, strict=True):
            running.add(series, added := additive(blocks, axis))
            for name in added.keys() & _TOTALS:
                ahead = added[name][:, -axis.horizon :]
                total[name][series, 0] = np.where(np.isnan(ahead).all(axis=1), np.nan, np.nansum(ahead, axis=1))
    yield "whole", pack([each.blocks(slice(1)) for each in sums])
    for number, first in enumerate(range(1, groups.summed, _GROUPS_IN_A_PIECE)):
        yield f"groups-{number}", pack([each.blocks(slice(first, first + _GROUPS_IN_A_PIECE)) for each in sums])
    yield "index", _index(facts, axis, groups, {"piece": pieces}, totals)


def _index(facts: Facts, axis: Axis, groups: Groups, blocks: Blocks, totals: list[Blocks]) -> str:
    """All that it takes to find a series and to list it. Within a piece, series lie in the order of the index."""
    panel, data = facts.panel, facts.config.data
    names = distinct(*data.keys, *facts.config.attributes)
    columns = []
    for place, name in enumerate(names):
        texts = panel.series[name].cast(pl.String).fill_null("")
        blocks[f"column{place}"] = (texts.rank("dense") - 1).to_numpy()[:, None]
        columns.append({"name": name, "label": column_name(name), "values": texts.unique().sort().to_list()})
    blocks |= {f"level{place}": groups.numbers[:, [place]] for place in range(len(groups.levels))}
    blocks |= {"lag": axis.lags[:, None], "status": panel.status[:, None]}
    lag = int(axis.lags.max())
    return pack(
        [blocks, *totals],
        columns=columns,
        keys=len(data.keys),
        text=names.index(data.text) if data.text else None,
        levels=[[names.index(name) for name in level] for level in groups.levels],
        summed=groups.summed,
        groups_in_a_piece=_GROUPS_IN_A_PIECE,
        statuses={int(status): status.words for status in Status if status != Status.LIVE},
        times=axis.labels(lag),
        events=axis.events(lag),
    )
