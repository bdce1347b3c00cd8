"""The sections on price: how demand responds, and the markdown plan."""

import numpy as np
import polars as pl

from shelfcast.pricing.tables import response_in_doubt

from .blocks import Chart, Section, Table, bars, lines, numbers
from .facts import Facts
from .response import Curve, Response
from .words import amount, clipped, cluster_names, counted, figure, moment

_MOST_CURVES, _MOST_CHARTS, _MOST_ROWS, _MOST_POINTS = 5, 4, 10, 400


def response_section(facts: Facts, response: Response | None) -> Section | None:
    if not facts.config.data.prices:
        return None
    anchor, title = "prices", "Price response"
    if response is None:
        return Section(anchor, title, ["This model has no price curves: it was trained with `monotone_price: false`."])
    if not response.curves:
        return Section(anchor, title, ["Prices did not vary in the training data, so their effect is not known."])
    clusters = np.array(cluster_names(facts.panel.series[response.series], facts.config))
    blocks: list[Table | Chart] = []
    for target, curve in list(response.curves.items())[:_MOST_CHARTS]:
        blocks += [_curves(target, curve, clusters), _elasticity(facts, target, response.elasticity)]
    some = " (the largest, and a sample of the others)" if len(response.series) < facts.panel.live.sum() else ""
    paragraph = (
        f"What the model expects of {counted(len(response.series), 'series')}{some}, at the discounts that it has "
        "seen. It learnt this from history, not a trial. A higher price never raises demand."
    )
    doubts = [note.message for note in response_in_doubt(facts.model)]
    return Section(anchor, title, [paragraph, *doubts], blocks)


def _curves(target: str, curve: Curve, clusters: np.ndarray) -> Chart:
    sums = {str(name): np.nansum(curve.demand[clusters == name], axis=0) for name in np.unique(clusters)}
    base = min(1.0, float(curve.shares[-1]))
    bases = {name: float(np.interp(base, curve.shares, demand)) for name, demand in sums.items()}
    largest = sorted((name for name in sums if bases[name] > 0), key=lambda name: -bases[name])[:_MOST_CURVES]
    lifts = {name: sums[name] / bases[name] for name in largest}
    note = f"Demand as a multiple of that at {base:.0%} of the regular price."
    note += f" These are the {len(largest)} largest of {len(sums):,} clusters." if len(sums) > len(largest) else ""
    data = lines(numbers(curve.shares), lifts, "price, as a share of the regular one", "demand", x_format=".0%")
    return Chart(f"Demand against price: {clipped(target)}", note, "lines", data)


def _elasticity(facts: Facts, target: str, table: pl.DataFrame) -> Table:
    own = table.filter(target=target)
    shown = own.sort("series", descending=True, maintain_order=True).head(_MOST_ROWS).sort("elasticity")
    gains = bars((0 - shown["elasticity"].fill_nan(None)).to_list(), ".2f")
    rows = [
        {
            "Cluster": name,
            "Demand gained, %": gain,
            "Most series": f"{figure(abs(line['high']), '.1f')} to {figure(abs(line['low']), '.1f')}",
            "Series": f"{line['series']:,}",
        }
        for name, gain, line in zip(cluster_names(shown, facts.config), gains, shown.to_dicts(), strict=True)
    ]
    note = "The price elasticity without its minus sign. Above 1, a cut raises this demand's revenue."
    note += f" These are the {shown.height} largest of {own.height:,} clusters." if own.height > shown.height else ""
    return Table(f"What 1% off does: {clipped(target)}", note, rows)


def largest_gains(facts: Facts) -> list[int]:
    if (plan := facts.plan_rows) is None:
        return []
    gains = plan.group_by("series").agg(pl.sum("gain")).sort("gain", "series", descending=True)
    return gains["series"].head(_MOST_ROWS).to_list()


def markdown_section(facts: Facts) -> Section | None:
    if facts.markdowns is None or (plan := facts.plan_rows) is None:
        return None
    figures = {
        "Expected revenue": amount(plan.select(pl.sum("revenue")).item()),
        "Units sold": amount(plan.select(pl.sum("units")).item()),
        "Units wasted": amount(plan.select(pl.sum("waste")).item()),
        "Price changes": f"{plan['change'].sum():,}",
        "Gain over the current policy": amount(plan.select(pl.sum("gain")).item(), "+"),
        **_gain_range(plan),
    }
    caution = (
        "Value is revenue, less the cost of waste and the full-price sales that are lost. "
        "These are the model's own expectations, not results."
    )
    blocks: list[Table | Chart] = [_progress(facts, plan), _gains(facts, plan)]
    return Section("markdowns", "Markdown plan", [*facts.markdowns.remarks, caution], blocks, figures)


def _gain_range(plan: pl.DataFrame) -> dict[str, str]:
    """A plan that an earlier release published has none of these columns."""
    if "gain_low" not in plan:
        return {}
    low, high, held = (
        amount(each, "+") for each in plan.select(pl.sum("gain_low", "gain_high", "gain_over_holding")).row(0)
    )
    return ({"Its 90% range": f"{low} to {high}"} if low != high else {}) | {"Gain over holding the prices": held}


def _progress(facts: Facts, plan: pl.DataFrame) -> Chart:
    sums = plan.group_by("time").agg(pl.sum("units", "waste")).sort("time").head(_MOST_POINTS)
    running = {"sold": sums["units"].cum_sum().to_numpy(), "wasted": sums["waste"].cum_sum().to_numpy()}
    data = lines([moment(time, facts.config) for time in sums["time"]], running, "", "units so far")
    return Chart("How the stock clears", "All series under the plan. Waste falls at expiry.", "lines", data, wide=True)


def _gains(facts: Facts, plan: pl.DataFrame) -> Table:
    rows = []
    for link in facts.links(largest_gains(facts)):
        own = plan.filter(series=link.series).sort("time")
        cuts = [
            f"{price:,.2f} from {moment(time, facts.config)}"
            for time, price in own.filter("change")["time", "price"].rows()
        ]
        revenue, waste, gain = own.select(pl.sum("revenue", "waste", "gain")).row(0)
        rows.append(
            {"Series": link, "Prices": ", then ".join(cuts) or f"stay at {own['price'][0]:,.2f}"}
            | {"Revenue": f"{revenue:,.2f}", "Units wasted": f"{waste:,.1f}", "Gain": f"{gain:+,.2f}"}
        )
    note = "The whole plan is in markdown_plans/latest.parquet."
    return Table("Where the plan gains most", note, rows, text_columns=2, wide=True)
