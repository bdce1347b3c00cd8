"""What a forecast passes over: series that it leaves out, one-offs, and inputs that its model never learnt."""

from typing import Any

from shelfcast.assets.project import FORECASTS, LEFT_OUT, ONE_OFFS
from shelfcast.assets.runtime.run import Run
from shelfcast.data.panel.left_out import LeftOut
from shelfcast.data_checks import Check
from shelfcast.storage import Archive, Edition

from .forecast_shards import forecast_shards
from .ingestion import panel
from .promotion import serving

_BY_CODE = {
    "unknown_labels": Check("labels_learnt", "The model was trained on every label in the plan."),
    "muted_column": Check("columns_learnt", "Every column that the plan varies has an effect in the model."),
    "unseen_events": Check("events_seen", "The model was trained on an earlier occurrence of every event ahead."),
    "lost_events": Check("events_listed", "The config has every event whose effect the model has learnt."),
}
OMISSION_CHECKS = tuple(_BY_CODE.values())


def report_omissions(run: Run, edition: Edition, as_latest: bool) -> dict[str, Any]:
    """Publish each list even if it is empty, so that an older one cannot pass for it. Returns metadata."""
    from shelfcast.models.prediction.one_offs import OneOffs

    data, metadata = run[panel], dict[str, Any]()
    caveats = serving(run)[1].caveats(data)
    run.check(check.warning(note.message for note in caveats if note.code == code) for code, check in _BY_CODE.items())
    one_offs = OneOffs.concat(OneOffs(shard.one_offs) for shard in forecast_shards(run))
    lists = {"left out": (LEFT_OUT, LeftOut(data).table()), "one-offs": (ONE_OFFS, one_offs.table(data))}
    for label, (folder, table) in lists.items():
        if (written := Archive(run.storage, folder).publish(table, edition, as_latest)) and table.height:
            metadata[label] = written[-1]
    earlier = (origin for origin in Archive(run.storage, FORECASTS).origins() if origin < edition.origin)
    news = one_offs.news(data, data.clock.tick_at(max(earlier, default=edition.origin)))
    return metadata | ({"notes": [news]} if news else {})
