"""Groups of products that are sold side by side: in one store and, where that is many, in one category."""

import math
import re
from itertools import islice

import torch
from torch import Tensor, nn

from shelfcast.config import Config
from shelfcast.data.grid.quantise.transactions import store_column
from shelfcast.data.panel import Panel
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.groups import Grouping

_NAMES_A_CATEGORY = re.compile("categ|^cat(_|$)|group|famil|depart|dept|class|aisle|section", re.IGNORECASE)
_ROOM_FOR_NEW_SERIES = 1.1


class RelatedProducts(nn.Module):
    """Chooses the columns and the size of groups at the first training. The choice is stored with the weights."""

    shared: Tensor
    size: Tensor

    def __init__(self, shape: Shape, by: tuple[str, ...] | None, most: int) -> None:
        """`by` overrules the choice of columns. Larger sets than `most` are split."""
        super().__init__()
        self._columns = tuple(dict.fromkeys((*shape.keys, *shape.clusters, *shape.categories)))
        self._by, self._most = by, most
        self.register_buffer("shared", torch.tensor([name in shape.clusters for name in self._columns]).long())
        self.register_buffer("size", torch.zeros(1, dtype=torch.long))

    @property
    def grouping(self) -> Grouping:
        chosen = tuple(name for name, shared in zip(self._columns, self.shared.tolist(), strict=True) if shared)
        return Grouping(chosen if self._by is None else self._by, int(self.size) or self._most)

    def choose(self, panel: Panel, whole_stores: bool) -> None:
        """With `whole_stores`, a store's products are split by category only if they are too many for one group."""
        if self.size:
            return
        by = self._by
        if by is None:
            by = tuple(filter(None, [store_column(panel.series, panel.config)]))
            by = by if _sizes(panel, by)[0] > 1 else ()
            if not whole_stores or _sizes(panel, by)[1] > self._most:
                by = self._with_categories(panel, by)
            self.shared.copy_(torch.tensor([name in by for name in self._columns]))
        if set(by) <= set(panel.series.columns):  # or else `Groups` names the column
            self.size.fill_(min(self._most, max(2, math.floor(_ROOM_FOR_NEW_SERIES * _sizes(panel, by)[1]))))

    def _with_categories(self, panel: Panel, by: tuple[str, ...]) -> tuple[str, ...]:
        """A column that would leave the usual product with no other is passed over."""
        for column in _categories(panel.config):
            if column in self._columns and column not in by and _sizes(panel, (*by, column))[0] > 1:
                by = (*by, column)
        return by


def _categories(config: Config) -> list[str]:
    """The clusters, and the first column that is named like a category."""
    named = filter(_NAMES_A_CATEGORY.search, (*config.clusters, *config.data.keys, *config.data.static))
    return [*config.clusters, *islice(named, 1)]


def _sizes(panel: Panel, by: tuple[str, ...]) -> tuple[int, int]:
    """How many series share those columns' values with the median series, and with any."""
    sizes = panel.series.group_by(by).len()["len"].sort() if by else None
    if sizes is None:
        return panel.series.height, panel.series.height
    return sizes[int(sizes.cum_sum().search_sorted(panel.series.height // 2 + 1))], sizes[-1]
