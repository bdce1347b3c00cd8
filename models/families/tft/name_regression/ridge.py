"""Cross-validated ridge regression from sparse features to coefficients that are only known through their evidence."""

import warnings
from dataclasses import dataclass

import torch
from torch import Tensor

from .evidence import Evidence

FOLDS = 8
_ROUNDS, _ITERATIONS, _VARIANCE_STEPS = 4, 20, 6
_INTERCEPT_VARIANCE = 4.0
_LEAST_SIGNAL, _LEAST_RELEVANCE = 0.05, 0.02
_VARIANCE_RANGE = (1e-4, 25.0)


@dataclass(frozen=True)
class Ridge:
    weights: Tensor
    """[features, FOLDS, D]: each fitted without the products of that fold."""
    variance: Tensor
    """[D]: of a product's coefficients around what the weights that never saw it predict."""
    explained: float
    """The share of the differences between products that the features explain, out of fold."""

    @classmethod
    def fit(cls, features: Tensor, fold: Tensor, evidence: Evidence, groups: Tensor) -> "Ridge":
        """Features [P, F], of which the first is the intercept. `groups` [D] gives each coefficient's variable.

        A variable's penalty follows how much of it the features explain out of fold. Each round also moves the prior
        towards the features that mattered to it in the last, as a group lasso does.
        """
        same = (groups[:, None] == groups).float()
        same /= same.sum(dim=0)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
            by_product, by_feature = features.to_sparse_csr(), features.T.to_sparse_csr()
        trained = (fold[:, None] != torch.arange(FOLDS))[..., None].float()
        uses = (by_feature @ torch.ones(len(fold), 1))[1:, None] / len(fold)

        precision, score = _with_variance(evidence, torch.full((len(groups),), 0.1))
        common = torch.linalg.solve(precision.sum(0) + torch.eye(len(groups)) / _INTERCEPT_VARIANCE, score.sum(0))
        whole = _variance(evidence, common.expand_as(score), torch.full((len(groups),), 0.1), same)
        variance, weights = whole / 3, torch.zeros(features.shape[1], FOLDS, len(groups))
        relevance = torch.ones_like(weights[1:])
        for _ in range(_ROUNDS):
            signal = (whole - variance).clamp(min=_LEAST_SIGNAL * whole)
            prior = signal * relevance / (relevance * uses).sum(dim=0).clamp(min=1e-12)
            prior = torch.cat([torch.full_like(weights[:1], _INTERCEPT_VARIANCE), prior])
            weights = _solve(by_product, by_feature, trained, *_with_variance(evidence, variance), prior, weights)
            held_out = _times(by_product, weights)[torch.arange(len(fold)), fold]
            variance = _variance(evidence, held_out, variance, same)
            sizes = (weights[1:].square() @ same).sqrt()
            relevance = sizes + _LEAST_RELEVANCE * (sizes * uses).sum(dim=0) / uses.sum().clamp(min=1e-12) + 1e-9
        certainty = _with_variance(evidence, whole)[0].diagonal(dim1=1, dim2=2).sum(dim=0)
        return cls(weights, variance, float((1 - certainty @ variance / (certainty @ whole)).clamp(0, 1)))


def _times(sparse: Tensor, dense: Tensor) -> Tensor:
    return (sparse @ dense.flatten(1)).unflatten(1, dense.shape[1:])


def _with_variance(evidence: Evidence, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The precision and score of what the features predict, when a product's coefficients stray from that."""
    both = torch.cat([evidence.precision, evidence.score[..., None]], dim=-1).double()
    solved = torch.linalg.solve(torch.eye(len(variance)) + both[..., :-1] * variance, both).float()
    return solved[..., :-1].contiguous(), solved[..., -1]


def _variance(evidence: Evidence, predicted: Tensor, variance: Tensor, same: Tensor) -> Tensor:
    """Rescales each variable's variance until its errors are as large as it leads one to expect."""
    for _ in range(_VARIANCE_STEPS):
        precision, score = _with_variance(evidence, variance)
        errors = score - (precision @ predicted[..., None])[..., 0]
        found, expected = errors.square().sum(dim=0), precision.diagonal(dim1=1, dim2=2).sum(dim=0)
        variance = (variance * ((found @ same).clamp(min=0) + 1e-3) / ((expected @ same).clamp(min=0) + 1e-3)).clamp(
            *_VARIANCE_RANGE
        )
    return variance


def _solve(
    by_product: Tensor,
    by_feature: Tensor,
    trained: Tensor,
    precision: Tensor,
    score: Tensor,
    prior: Tensor,
    weights: Tensor,
) -> Tensor:
    """Preconditioned conjugate gradients from `weights`, for all folds at once."""

    def curvature(direction: Tensor) -> Tensor:
        return _times(by_feature, _times(by_product, direction) @ precision * trained).addcdiv_(direction, prior)

    def dot(one: Tensor, other: Tensor) -> Tensor:
        return (one * other).sum(dim=0).sum(dim=-1, keepdim=True)

    diagonal = _times(by_feature, precision.diagonal(dim1=1, dim2=2)[:, None] * trained) + 1 / prior
    residual = _times(by_feature, score[:, None] * trained) - curvature(weights)
    direction = residual / diagonal
    size = dot(residual, direction)
    for _ in range(_ITERATIONS):
        change = curvature(direction)
        step = size / dot(direction, change).clamp(min=1e-20)
        weights, residual = weights.addcmul(step, direction), residual.addcmul_(step, change, value=-1)
        scaled = residual / diagonal
        size, before = dot(residual, scaled), size
        direction = scaled.addcmul_(size / before.clamp(min=1e-20), direction)
    return weights
