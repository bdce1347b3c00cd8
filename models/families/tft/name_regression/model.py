"""The fitted regression: from a name to its coefficients, and from those to the sales of a window."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import torch
from torch import Tensor, nn

from shelfcast.data.panel.windows import Span, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.families.tft.stretches import sample_stretches
from shelfcast.models.inputs.batch import Batch, Shape
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.layers.price_head import raw_elasticity

from .evidence import Evidence, Stretches
from .ngrams import code_of, index_ngrams, look_up, name_features
from .ridge import FOLDS, Ridge
from .terms import PRICE_UNIT, SIZE, Terms

_MOST_PRODUCTS = 3000
_DAYS_FOR_A_SEASON = 180
_RENAMED = 1.2
"""A key stands for the product if its values have no more than this many names on average."""
_LARGEST_LOG = 15.0


@dataclass(frozen=True)
class Expected:
    """What names say of some windows."""

    coefficients: Tensor
    """[B, C, terms]."""
    log_sales: Tensor
    """[B, L + H, C]: as a multiple of `Batch.scale`, and without the offsets of stores."""
    elasticity: Tensor
    """[B, C]: as the price output that gives it."""


class NameRegression(nn.Module):
    """A product that it was fitted on is predicted by a fit without it, so the network sees errors of a true size."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, self.terms = shape, Terms(shape)
        self.index: Tensor
        """See `index_ngrams`."""
        self.key: Tensor
        """[1]: the place of the key that stands for the product. Empty if only the name does."""
        self.folds: Tensor
        """[2, products]: their codes in order, and each one's fold."""
        for name in ("index", "key", "folds"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.long))
        self.weights: Tensor
        """[features, FOLDS, C, terms]."""
        self.offsets: Tensor
        """[categories, codes, C]."""
        self.noise: Tensor
        """[3, C]: `Evidence.noise`, and the variance of the log size."""
        self.normal_quantiles: Tensor
        for name in ("weights", "offsets", "noise", "normal_quantiles"):
            self.register_buffer(name, torch.zeros(0))

    @property
    def is_fitted(self) -> bool:
        return bool(len(self.weights))

    def fit(self, dataset: WindowDataset, span: Span) -> float:
        """Returns `Ridge.explained`."""
        trained, rng = np.flatnonzero(dataset.history.origins_in(span)), np.random.default_rng(0)
        self.key = torch.tensor(_product_key(dataset, trained), dtype=torch.long)
        products = self._products(dataset, trained)
        kept = np.isin(products, rng.permutation(np.unique(products))[:_MOST_PRODUCTS])
        windows, batch = sample_stretches(dataset, span, trained[kept], products[kept])
        codes, first, product = np.unique(self._products(dataset, windows.series), True, True)
        names = [batch.names[place] for place in batch.name_index[first].tolist()]
        fold = torch.from_numpy(rng.permutation(len(codes)) % FOLDS)
        self.index, self.folds = index_ngrams(names), torch.stack([torch.from_numpy(codes), fold])

        features, groups = name_features(names, self.index), torch.tensor(self.terms.groups)
        most_codes = max(self.shape.categories.values(), default=1)
        parts = self._stretches(dataset, windows, batch, torch.from_numpy(product))
        evidence = [Evidence.of(part, self.terms, channel, most_codes) for channel, part in enumerate(parts)]
        fits = [Ridge.fit(features, fold, each, groups) for each in evidence]
        self.weights = torch.stack([fit.weights for fit in fits], dim=2)
        self.offsets = torch.stack([each.offsets for each in evidence], dim=-1)
        self.noise = torch.stack(
            [torch.cat([each.noise, fit.variance[SIZE, None]]) for each, fit in zip(evidence, fits, strict=True)], dim=1
        )
        self.normal_quantiles = torch.special.ndtri(dataset.levels)
        return max(fit.explained for fit in fits)

    def expected(self, dataset: WindowDataset, windows: Windows, batch: Batch) -> Expected:
        by_fold = name_features(batch.names, self.index.cpu()) @ self.weights.cpu().float().flatten(1)
        by_fold = by_fold.unflatten(1, self.weights.shape[1:])
        fold, found = look_up(self.folds.cpu(), torch.from_numpy(self._products(dataset, windows.series)))
        held_out, average = by_fold[batch.name_index, fold], by_fold.mean(dim=1)[batch.name_index]
        coefficients = torch.where(found[:, None, None], held_out, average)
        level = torch.from_numpy(dataset.history.cluster_level[windows.series]).float() / batch.scale
        log_sales = self.terms(dataset, windows, batch) @ coefficients.mT + level.log()[:, None]

        outputs, bounds = torch.zeros_like(level), dataset.elasticity_bounds(windows)
        at_clusters_price = ~batch.past_present.any(dim=1) & (not dataset.config.data.reference_price)
        for channel, term in self.terms.prices.items():
            own = coefficients[:, channel]
            elasticity, outputs[:, channel] = raw_elasticity(-own[:, term] / PRICE_UNIT, bounds[:, channel])
            log_sales[..., channel] += (elasticity * own[:, self.terms.usual_price] * at_clusters_price)[:, None]
        return Expected(coefficients, log_sales.clamp(-_LARGEST_LOG, _LARGEST_LOG), outputs)

    def _products(self, dataset: WindowDataset, series: Ints) -> Ints:
        columns = [self.shape.keys[place] for place in self.key.tolist()] or [str(self.shape.text)]
        labels = dataset.panel.series[columns[0]].gather(series).fill_null("")
        return np.array([code_of(label) for label in labels], dtype=np.int64)

    def _stretches(self, dataset: WindowDataset, windows: Windows, batch: Batch, product: Tensor) -> list[Stretches]:
        """One for each target."""
        history, periods = dataset.history, batch.past_present.shape[1]
        terms = self.terms(dataset, windows, batch)[:, :periods]
        days = (np.ptp(windows.tick) + periods) * 365 / dataset.config.period.per_year
        terms[..., self.terms.season] *= bool(days >= _DAYS_FOR_A_SEASON)
        sales = batch.past_target.sinh().clamp(min=0) * batch.scale[:, None] * batch.past_observed
        level, at = torch.from_numpy(history.cluster_level[windows.series]).float(), history.locate(windows)
        prices = {name: history.price_level(at, column) for name, column in dataset.config.data.prices.items()}
        return [
            Stretches(
                product,
                terms,
                sales[..., channel],
                batch.past_observed[..., channel],
                level[:, channel],
                torch.from_numpy(prices.get(target, np.zeros(len(windows)))).float().nan_to_num(),
                batch.categories,
            )
            for channel, target in enumerate(self.shape.targets)
        ]


def _product_key(dataset: WindowDataset, series: Ints) -> list[int]:
    """The place of the coarsest key that tells a series' name, if one does."""
    data, table = dataset.config.data, dataset.panel.series[series]
    counts = [table[key].n_unique() for key in data.keys]
    named = [table.select(pl.struct(key=key, name=str(data.text)).n_unique()).item() for key in data.keys]
    places = [place for place, count in enumerate(counts) if named[place] <= _RENAMED * count]
    return sorted(places, key=counts.__getitem__)[:1]
