"""What each trained family attends to, summed up over a sample of its backtest."""

import logging

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import ABSENT, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.layers.network import Explanation
from shelfcast.models.training.model import Model
from shelfcast.models.training.neural_model import NeuralModel
from shelfcast.report import View
from shelfcast.report.blocks import numbers
from shelfcast.report.words import clipped, series_names

from .study import Study
from .trial import Trial

_EMBEDDING, _BETWEEN_SERIES = "product embedding", "attention between series"
_WINDOWS, _MOST_PEERS = 96, 16

logger = logging.getLogger(__name__)


def explanations(study: Study, trials: list[Trial]) -> list[View]:
    """From the last fold's fits. A family that cannot explain itself is left out, and stops no other."""
    horizons, views = study.horizons_by_fold[-1], []
    for trial in (trial for trial in trials if not trial.problem):
        try:
            views += explain(trial.family, trial.models[-1], horizons.dataset, horizons.windows)
        except Exception:
            logger.warning("%s could not explain itself", trial.family, exc_info=True)
    return views


def explain(family: str, model: Model, dataset: WindowDataset, windows: Windows) -> list[View]:
    if not len(windows):
        return []
    sample = windows[np.sort(np.random.default_rng(0).permutation(len(windows))[:_WINDOWS])]
    views: list[View | None] = []
    for name, explanation in model.explain(dataset, sample).items():
        if name == _EMBEDDING:
            views.append(_product_map(family, explanation, dataset.panel, sample.series))
        elif name == _BETWEEN_SERIES:
            views.append(_peers(family, model, dataset, sample))
        else:
            views.append(_mean(family, name, explanation))
    return [view for view in views if view]


def _mean(family: str, name: str, explanation: Explanation) -> View | None:
    """Labels that are all whole numbers count periods, and make a line."""
    labels, means = list(explanation.labels), numbers(explanation.values.mean(dim=0).numpy(), 4)
    in_time = "attention" in name and all(label.lstrip("+-").isdigit() for label in labels)
    return View(family, name, "profile" if in_time else "shares", labels, means) if labels else None


def _product_map(family: str, explanation: Explanation, panel: Panel, series: Ints) -> View | None:
    """Each product once, on the first two principal components of the embeddings."""
    config = panel.config
    products = panel.series[config.data.text or config.data.keys[-1]].gather(series).fill_null("?")
    first = products.arg_unique().to_numpy()
    vectors = explanation.values.numpy()[first].astype(np.float64)
    if len(first) < 3 or vectors.shape[1] < 2:
        return None
    left, sizes, _ = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)
    kinds = panel.series[config.clusters[-1]].gather(series[first]).fill_null("?") if config.clusters else None
    groups = ["products"] * len(first) if kinds is None else [clipped(kind) for kind in kinds]
    labels = [clipped(product) for product in products.gather(first)]
    return View(family, _EMBEDDING, "map", labels, numbers(left[:, :2] * sizes[:2], 4), groups)


def _peers(family: str, model: Model, dataset: WindowDataset, sample: Windows) -> View | None:
    """The fullest group in the sample, at one origin, with its places named."""
    assert isinstance(model, NeuralModel)
    groups = model.groups(model.networks[0], dataset)
    assert groups
    sizes = (groups.members[groups.group[sample.series]] != ABSENT).sum(axis=1)
    group = groups.whole(sample[sizes.argmax(keepdims=True)])
    places = np.flatnonzero(group.series != ABSENT)[:_MOST_PEERS]
    if len(places) < 2:
        return None
    weights = model.explain(dataset, group[places])[_BETWEEN_SERIES].values.numpy()[:, places]
    names = series_names(dataset.panel.series[group.series[places]], dataset.config)
    return View(family, _BETWEEN_SERIES, "matrix", names, numbers(weights, 4))
