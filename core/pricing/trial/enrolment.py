"""The trial's part in a plan: it enrols new series, and keeps every series to its arm."""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import polars as pl

from shelfcast.data.grid import NEVER
from shelfcast.data.panel import Panel
from shelfcast.data.time.clock import wall_clock
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import DemandCurves, Future
from shelfcast.notes import Note
from shelfcast.pricing.optimiser import MarkdownPlan
from shelfcast.pricing.policy import Ladder, current_policy
from shelfcast.pricing.rules import Rules
from shelfcast.pricing.stock import Doubles
from shelfcast.pricing.tables import refuse_keys_named

from .arms import ARMS, CONTROL, VARIED, draw_arms
from .expectations import expectations
from .periods import identities, ticks_of
from .record import TrialRecord
from .varied import random_prices, within_rules

_EXPIRY_CORRECTED_BY = timedelta(days=14)
"""How far back assignments are looked up, since a series is filed under the expiry date that it was enrolled with."""


@dataclass
class Enrolment:
    """The `Arms` of one plan. Pass it to `optimise`, and then that plan to `labelled` and `record`."""

    panel: Panel
    trial_record: TrialRecord
    read_only: bool = False
    """For a named origin: those already enrolled keep their arms, and nothing is written."""
    _policy: str = field(default="", init=False)
    _assigned: pl.DataFrame = field(default_factory=pl.DataFrame, init=False)

    def current_policy(self, future: Future, rules: Rules) -> tuple[str, Doubles]:
        self._policy, prices = current_policy(self.panel, future, rules, self._usual_ladder)
        return self._policy, prices

    def imposed_prices(self, curves: DemandCurves, rules: Rules, rival: Doubles) -> Doubles:
        refuse_keys_named(("arm", "status", "other_revenue"), self.panel.config)
        self._assigned = self._look_up(curves.future)
        new = np.flatnonzero(self._assigned["arm"].is_null().to_numpy() & ~np.isnan(rules.current))
        if len(new) and not self.read_only:
            self.trial_record.enrol(self._assignments(curves, rules, rival, new))
            self._assigned = self._look_up(curves.future)
        control, varied = (self._assigned["arm"].eq_missing(arm).to_numpy() for arm in (CONTROL, VARIED))
        prices = np.where(control[:, None], rival, np.nan)
        if len(rows := np.flatnonzero(varied & ~np.isnan(rules.current))):
            prices[rows] = within_rules(self._drawn(rows, curves.future), rules[rows])
        return prices

    def labelled(self, best: MarkdownPlan) -> MarkdownPlan:
        """With each series' `arm`, which is empty for one that is not enrolled."""
        arms, keys = self._assigned.select("series", "arm").unnest("series"), list(self.trial_record.keys)
        plan, summary = (
            table.join(arms, on=keys, how="left", maintain_order="left") for table in (best.plan, best.summary)
        )
        counts = [f"{count:,} {arm}" for arm in ARMS if (count := summary["arm"].eq(arm).sum())]
        if outside := summary["arm"].null_count():
            counts.append(f"{outside:,} not enrolled, since a run with a named origin enrols none")
        note = Note("trial_arms", f"Series by the trial's arm: {', '.join(counts)}.", summary.height, warning=False)
        return replace(best, plan=plan, summary=summary, notes=(*best.notes, note))

    def record(self, plan: pl.DataFrame, started: float) -> None:
        """Keep a published plan's prices, to see later how far the stores followed it."""
        if self.read_only:
            return
        times = (wall_clock(plan[name]) for name in ("origin", "time"))
        rows = plan.select(
            pl.struct(self.trial_record.keys).alias("series"), *times, "price", "change", started=started
        )
        rows = rows.filter(pl.col("change") | pl.col("series").is_first_distinct())
        self.trial_record.add_plan(
            rows.join(self._assigned.select("series", "expiry"), on="series", maintain_order="left")
        )

    def _usual_ladder(self, panel: Panel) -> Ladder | None:
        """Read from the history once, before the trial's own prices fill it."""
        if not self.trial_record.has_ladder:
            if self.read_only:
                return Ladder.usual(panel)
            self.trial_record.keep_ladder(Ladder.usual(panel))
        return self.trial_record.ladder()

    def _look_up(self, future: Future) -> pl.DataFrame:
        """The assignment of each row of the future, with nulls where there is none."""
        live, today = identities(self.panel)[future.series], self.panel.clock.start(self.panel.origin).date()
        if (stored := self.trial_record.assignments(today - _EXPIRY_CORRECTED_BY)) is None:
            return live.with_columns(arm=pl.lit(None, pl.String))
        return live.join(stored, on="series", how="left", maintain_order="left")

    def _assignments(self, curves: DemandCurves, rules: Rules, rival: Doubles, rows: Ints) -> pl.DataFrame:
        panel, config, series = self.panel, self.panel.config, curves.future.series[rows]
        trial, keys = config.pricing.trial, panel.series[series].select(config.data.keys)
        assert trial and config.data.expires
        arms, ends = draw_arms(keys, trial), panel.end_tick[series]
        expires = ends != NEVER
        table = keys.select(
            series=pl.struct(pl.all()),
            arm=arms,
            enrolled=pl.lit(panel.clock.start(panel.origin)),
            expiry=panel.series[config.data.expires].gather(series).str.to_date(strict=False),
            ends=pl.when(pl.Series(expires)).then(pl.Series(panel.clock.starts(ends * expires))),
            control_share=pl.lit(trial.control_share, pl.Float64),
            varied_share=pl.lit(trial.varied_share, pl.Float64),
            policy=pl.lit(self._policy),
        )
        cuts = self._random_cuts(keys, rules[rows], curves.future.ticks[rows], (arms == VARIED).to_numpy())
        return table.hstack(expectations(panel, curves, rules, rival, rows)).with_columns(cuts)

    def _random_cuts(self, keys: pl.DataFrame, rules: Rules, ticks: Ints, varied: np.ndarray) -> pl.Series:
        """For each series, a list of `time` and `price`. It is null where there is no cut."""
        prices = random_prices(keys, rules, ticks.shape[1], self.panel.config)
        cells = np.nonzero((np.diff(prices, prepend=rules.current[:, None]) < 0) & varied[:, None])
        cuts = pl.DataFrame({"place": cells[0], "time": self.panel.clock.starts(ticks[cells]), "price": prices[cells]})
        lists = cuts.group_by("place").agg(cuts=pl.struct("time", "price"))
        places = pl.DataFrame({"place": np.arange(keys.height)})
        return places.join(lists, on="place", how="left", maintain_order="left")["cuts"]

    def _drawn(self, rows: Ints, future: Future) -> Doubles:
        """[n, T]: the prices of the cuts drawn at enrolment; infinite before the first."""
        cuts = self._assigned[rows].select("cuts").with_row_index("place")
        cuts = cuts.filter(pl.col("cuts").list.len() > 0).explode("cuts").unnest("cuts")
        place, prices = cuts["place"].to_numpy(), np.full(future.ticks[rows].shape, np.inf)
        due = (future.ticks[rows[place]] >= ticks_of(cuts["time"], self.panel)[:, None]) & future.on_sale[rows[place]]
        np.minimum.at(prices, place, np.where(due, cuts["price"].to_numpy()[:, None], np.inf))
        return np.minimum.accumulate(prices, axis=1)
