import numpy as np
import polars as pl
import pytest
from support.markdowns import PaperModel, config_of, laid_out, shown

from shelfcast.pricing import implied_elasticity


class Counting(PaperModel):
    asked: tuple[int, ...] = ()

    def curves(self, panel):
        self.asked += (int(panel.live.sum()),)
        return super().curves(panel)


def on_paper(price):
    return 4 * 0.1 * price / 10 / np.log(0.85 / 0.95)


def clusters_of(sizes, clustered=True):
    """A cluster for each price, with that many series at the price."""
    parts = (
        shown("", {11: price}, cost=str(price))[[0] * size].with_columns(
            item=pl.format("{} {}", "cost", pl.row_index())
        )
        for price, size in sizes.items()
    )
    return laid_out(config_of().model_copy(update={"clusters": ("cost",) if clustered else ()}), *parts)[1]


def test_it_is_negative_and_smaller_at_a_lower_price():
    panel = laid_out(config_of(), shown("dear", {8: 9}), shown("cheap", {8: 3}))[1]
    table = implied_elasticity(PaperModel(), panel).filter(target="reduced")
    expected = {"cheap": on_paper(3), "dear": on_paper(9)}
    assert dict(table.select("item", "elasticity").rows()) == pytest.approx(expected, rel=1e-4)
    assert implied_elasticity(PaperModel(monotone=False), panel).schema == table.schema


def test_a_sample_covers_every_cluster_and_counts_all_of_its_series():
    sizes, model = {2: 1, 5: 40, 9: 20_000}, Counting()
    table = implied_elasticity(model, clusters_of(sizes)).filter(target="reduced")
    assert model.asked == (4096,)
    assert table["series"].to_list() == list(sizes.values())
    assert table["elasticity"].to_list() == pytest.approx([on_paper(price) for price in sizes], rel=1e-4)


def test_a_seeded_sample_is_close_to_the_whole():
    panel = clusters_of({3: 5000, 9: 5000}, clustered=False)
    table = implied_elasticity(PaperModel(), panel)
    dear, cheap = (np.exp(-0.4 * share * np.array([3, 9])).sum() for share in (0.95, 0.85))
    expected = 10_000, np.log(cheap / dear) / np.log(0.85 / 0.95), on_paper(9), on_paper(3)
    assert table.filter(target="reduced").drop("target").row(0) == pytest.approx(expected, rel=0.02)
    assert table.equals(implied_elasticity(PaperModel(), panel))


def test_many_clusters_get_thirty_series_each_in_bounded_batches():
    model = Counting()
    table = implied_elasticity(model, clusters_of({2 + number / 100: 50 for number in range(200)}))
    assert model.asked == (4096, 200 * 30 - 4096)
    assert table["series"].to_list() == [50] * 400
