"""Fitted effects, and the factors that they give for any series and period."""

from copy import copy
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import polars as pl
from safetensors.numpy import load_file, save_file

from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.nan_math import Floats
from shelfcast.stored import read_manifest, write_manifest

from .by_series import look_up_series
from .decompose import LEAST_LEVEL
from .event_windows import EventWindow, events_between
from .lifts import VAST_LIFT
from .table import days_of
from .terms import Term


@dataclass(frozen=True)
class Effects:
    windows: list[EventWindow]
    terms: list[Term]
    """Of known columns that began to vary too lately for the families to learn."""
    series: pl.DataFrame
    """Keys and clusters."""
    lifts: Floats
    """[series, target, window]."""
    coefficients: Floats
    """[series, target, term]."""
    means: Floats
    """[series, target]."""

    @property
    def has_event_only_lines(self) -> bool:
        return bool(self.lifts.max(initial=0) >= 1 / LEAST_LEVEL)

    def save(self, folder: Path) -> None:
        manifest = {"windows": [asdict(each) for each in self.windows], "terms": [asdict(each) for each in self.terms]}
        write_manifest(folder / "effects.json", manifest)
        self.series.write_parquet(folder / "effects.parquet")
        arrays = {name: np.ascontiguousarray(getattr(self, name)) for name in ("lifts", "coefficients", "means")}
        save_file(arrays, folder / "effects.safetensors")

    @classmethod
    def load(cls, folder: Path) -> "Effects":
        manifest = read_manifest(folder / "effects.json")
        windows, terms = (
            [EventWindow(**each) for each in manifest["windows"]],
            [Term(**each) for each in manifest["terms"]],
        )
        series = pl.read_parquet(folder / "effects.parquet", glob=False)
        return cls(windows, terms, series, **load_file(folder / "effects.safetensors"))

    def of(self, series: pl.DataFrame, panel: Panel) -> tuple[Floats, Floats, Floats]:
        """Lifts, coefficients and means. A new series takes those of the smallest group that it belongs to."""
        stored = np.concatenate([self.lifts, self.coefficients, self.means[..., None]], axis=-1)
        values, new = look_up_series(self.series, stored, series, panel.config)
        if new.any():
            stored[..., : len(self.windows)][self.lifts > VAST_LIFT] = 1
            stored[..., -1] = 0
            values[new] = look_up_series(self.series, stored, series.filter(new), panel.config)[0]
        return values[..., : len(self.windows)], values[..., len(self.windows) : -1], values[..., -1]


class Factors:
    """By how much a panel's sales stand above those of an ordinary period. Events take their dates from its config."""

    def __init__(self, effects: Effects, panel: Panel) -> None:
        self._panel, self._terms, timeline = panel, effects.terms, panel.timeline
        lifts, self._coefficients, self.means = effects.of(panel.series, panel)
        self._extra = np.ascontiguousarray(lifts.swapaxes(1, 2) - 1)
        first, stop = days_of(panel, np.arange(timeline.is_open.shape[1]) + timeline.first_tick)
        events = events_between(panel.config.calendar, first[0], stop[-1])
        shares = np.zeros((len(first), len(effects.windows)), np.float32)
        for place, window in enumerate(effects.windows):
            if window.event in events:
                shares[:, place] = window.shares(events[window.event], first, stop).sum(axis=0).clip(max=1)
        self.shares = shares
        """[tick - first_tick, window]."""
        self._active = np.argsort(-shares, axis=1, kind="stable")[:, : (shares > 0).sum(axis=1).max(initial=0)].T
        self._active_shares = np.take_along_axis(shares.T, self._active, axis=0)

    @property
    def columns(self) -> set[str]:
        """The known columns that act through it."""
        return {term.column for term in self._terms}

    def under(self, panel: Panel, events: bool = True) -> "Factors":
        """For the same rows with other known values, and perhaps with no event."""
        other = copy(self)
        other._panel = panel
        if not events:
            other._active, other._active_shares = self._active[:0], self._active_shares[:0]
        return other

    def __call__(self, series: Ints, ticks: Ints, rows: Ints) -> Floats:
        """[N, target], for N periods."""
        factor = np.ones((len(series), self.means.shape[1]), np.float32)
        places = ticks - self._panel.timeline.first_tick
        some = np.arange(len(series))
        for windows, shares in zip(self._active, self._active_shares, strict=True):
            some = some[shares[places[some]] > 0]
            factor[some] *= 1 + shares[places[some], None] * self._extra[series[some], windows[places[some]]]
        for place, term in enumerate(self._terms):
            values = term(self._panel.column(term.column)[rows], self._panel)
            some = np.flatnonzero(values)
            factor[some] *= np.exp(values[some, None] * self._coefficients[series[some], :, place])
        return factor
