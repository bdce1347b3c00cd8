"""Facts with known answers, and a reader for the pages made from them."""

import base64
import json
import re
import zlib
from dataclasses import dataclass
from datetime import UTC, datetime
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import polars as pl

from shelfcast.evaluation.metrics import breakdown, score
from shelfcast.report import Check, Facts, Verdict, render

LEVELS = (0.1, 0.5, 0.9)


class Page(HTMLParser):
    """`text` is what a reader sees. `tags` is the markup, and `files` holds the pieces that lie beside the page."""

    def __init__(self, facts):
        super().__init__()
        self.files, self.tags, self._words, self._inside = {}, [], [], None
        self.html = render(facts, self.files.__setitem__)
        self.feed(self.html)
        self.text = re.sub(r"\s+", " ", " ".join(self._words))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._inside = tag

    def handle_data(self, data):
        if self._inside not in ("script", "style"):
            self._words.append(data)

    @property
    def outline(self):
        return self._json_after('id="outline"')

    def piece(self, name):
        if file := self.outline["files"].get(name):
            return unpack(self.files[file].decode().split('"')[3])
        return unpack(re.search(f'id="piece-{name}" type="text/plain">([^<]*)', self.html)[1])

    def series(self, *keys, target=0):
        """Its blocks, found as the page's script finds them."""
        index = self.piece("index")
        own = {name: block[:, 0] for name, block in index["tables"][0].items()}
        codes = (column["values"].index(key) for column, key in zip(index["columns"], keys, strict=False))
        (number,) = np.flatnonzero(np.all([own[f"column{place}"] == code for place, code in enumerate(codes)], axis=0))
        piece = int(own["piece"][number])
        return _row(self.piece(f"series-{piece}")["tables"][target], (own["piece"][:number] == piece).sum())

    @property
    def whole(self):
        return _row(self.piece("whole")["tables"][0], 0)

    def chart(self, title):
        return self._json_after(f"<h3>{title}")

    def _json_after(self, mark):
        start = self.html.index('"application/json">', self.html.index(mark)) + len('"application/json">')
        return json.JSONDecoder().raw_decode(self.html, start)[0]


def unpack(text):
    header, _, planes = zlib.decompress(base64.b64decode(text)).partition(b"\0")
    piece, at = json.loads(header), 0
    for place, layout in enumerate(piece["tables"]):
        piece["tables"][place] = blocks = {}
        for name, rows, width, decimals, size in layout:
            digits = np.frombuffer(planes, np.uint8, size * rows * width, at).reshape(size, rows, width)
            codes, at = np.tensordot(256.0 ** np.arange(size), digits, 1), at + digits.size
            blocks[name] = np.where(codes == 0, np.nan, np.where(codes % 2, codes - 1, -codes) / 2 / 10.0**decimals)
    return piece


def _row(blocks, row):
    return {name: [None if np.isnan(each) else each for each in block[row].tolist()] for name, block in blocks.items()}


@dataclass
class NoPrices:
    monotone: bool = False


def flat_forecast(panel, mean=10.0, earlier=0, version=1):
    """The same mean in every period, from `earlier` periods before the panel's origin."""
    config, origin = panel.config, panel.origin - earlier
    times = panel.clock.labels(origin + pl.arange(config.horizon, eager=True).to_numpy()).to_frame()
    rows = panel.series.filter(panel.live)[list(config.data.keys)]
    rows = rows.join(pl.DataFrame({"target": config.data.targets}), how="cross").join(times, how="cross")
    quantiles = {f"q{level}": pl.col("mean") * (0.5 + level) for level in config.quantiles}
    return rows.with_columns(mean=mean).with_columns(**quantiles, origin=pl.min("time"), model_version=version)


def facts_of(panel, **changes):
    facts = {
        "run": "a-run",
        "made": datetime(2024, 5, 1, tzinfo=UTC),
        "panel": panel,
        "checks": [Check("sales_rows", True, "There are rows.")],
        "model": NoPrices(),
        "live": Verdict(1, "mlp", "promote", ["There is no champion yet."]),
        "trained_until": panel.clock.start(panel.origin),
    }
    return Facts(**facts | {"forecast": flat_forecast(panel)} | changes)


def board_of(panel, miss):
    """Every series sells 10. Naive says 14, and mlp says 10 plus `miss`, an expression of `series`."""
    ahead = flat_forecast(panel, earlier=panel.config.horizon)["time"].unique().sort().to_frame()
    rows = pl.DataFrame({"series": panel.everyone}).join(ahead.with_row_index("lead", 1), how="cross")
    rows = rows.with_columns(target=pl.lit(panel.config.data.targets[0]), origin=pl.min("time"), actual=10.0)
    rows = rows.with_columns(naive_mae=1.0, naive_mse=1.0, cluster=pl.col("series").cast(pl.String))
    scored = {
        model: rows.with_columns(**dict.fromkeys(("mean", "q0.1", "q0.5", "q0.9"), value))
        for model, value in {"mlp": 10.0 + miss, "seasonal_naive": pl.lit(14.0)}.items()
    }
    table = pl.concat(score(part, LEVELS).with_columns(model=pl.lit(model)) for model, part in scored.items())
    parts = (breakdown(part, LEVELS).with_columns(model=pl.lit(model)) for model, part in scored.items())
    return SimpleNamespace(
        winner="mlp",
        table=table.with_columns(status=pl.lit("ok"), weight=pl.Series([1.0, None]), skill=1 - pl.col("wql") / 0.4),
        breakdown=pl.concat(parts).with_columns(scored_on=pl.lit("periods")),
        winner_rows=scored["mlp"],
        baseline_rows=scored["seasonal_naive"],
        volatility=pl.DataFrame(),
        totals=pl.DataFrame(),
    )
