"""What the pooled model believes before any data: Gaussian priors on its terms, price weights and log variances."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from shelfcast.models.inputs.price_features import PriceFeatures

from .axes import Doubles
from .design import Coefficients
from .terms import LEVEL, Term

_USUAL_WEIGHT = {"band": 1.2, "spike": 0.0, "displacement": 0.08, "switching": 0.08}
_WEIGHT_SPREAD = {"band": 1.0, "spike": 0.25, "displacement": 0.25, "switching": 0.25}
_PERSISTENCE_SPREAD = 0.3
_USUAL_DISPERSION, _DISPERSION_SPREAD = (0.15, 0.02, 0.05, 0.3), 1.5
_CENTRING, _MOST_CENTRED = 1e5, 200
"""The prior alone keeps the mean of more coefficients than this near zero."""
_USUAL_SPREAD, _LEAST_SPREAD = 0.1, 0.01


def prior_means(coefficients: int, features: PriceFeatures, channels: int) -> Doubles:
    weights = [*(_USUAL_WEIGHT[kind] for kind in features.kinds), 0.0] * channels
    return np.concatenate([np.zeros(coefficients), weights, np.log(_USUAL_DISPERSION).repeat(channels)])


def prior_precision(
    terms: list[Term], usage: list[Doubles], features: PriceFeatures, channels: int
) -> sparse.csr_array:
    """`usage` is the mean of each term's columns.

    A term that scales price weights is held to a mean of zero, as it could otherwise stand in for the weights.
    """
    blocks = []
    for term, own in zip(terms, usage, strict=True):
        lines = sparse.eye_array(len(own) // len(term.knots))
        blocks.append(sparse.kron(lines, _sparse(term.prior_precision() / term.spread**2)))
        if term.effect != LEVEL and len(own) <= _MOST_CENTRED:
            blocks[-1] += sparse.csr_array(_CENTRING * np.outer(own, own))
    blocks += [np.linalg.inv(_weight_covariance(features))] * channels
    return sparse.block_diag([*blocks, np.eye(len(_USUAL_DISPERSION) * channels) / _DISPERSION_SPREAD**2], format="csr")


def with_learnt_spreads(terms: list[Term], layout: Coefficients, coefficients: Doubles, learnt: Doubles) -> list[Term]:
    """MacKay's update. `learnt` is the share of each coefficient that the data determines, and not the prior."""

    def updated(term: Term, own: slice) -> Term:
        lines = coefficients[own].reshape(-1, len(term.knots))
        variance = (((lines @ term.prior_precision()) * lines).sum() + _USUAL_SPREAD**2) / (learnt[own].sum() + 1)
        return term if term.is_intercept else replace(term, spread=max(float(np.sqrt(variance)), _LEAST_SPREAD))

    return [updated(term, slice(*layout.edges[place : place + 2])) for place, term in enumerate(terms)]


def _weight_covariance(features: PriceFeatures) -> Doubles:
    """Along the depths a response has a level, a slope and bends. So one seen in part is carried on smoothly."""
    blocks = []
    for kind in dict.fromkeys(features.kinds):
        numbers = [own for other, own in zip(features.kinds, features.numbers, strict=True) if other == kind]
        shape = np.eye(len(numbers))
        if kind in ("band", "displacement"):
            price = np.exp(-np.clip(numbers, -0.2, None).mean(axis=1))
            shape = (
                1 + 2**2 * np.outer(price - 0.5, price - 0.5) + 0.6**2 * np.exp(-np.abs(price[:, None] - price) / 0.3)
            )
        blocks.append(_WEIGHT_SPREAD[kind] ** 2 * shape)
    covariance: Doubles = linalg.block_diag(*blocks, _PERSISTENCE_SPREAD**2)
    return covariance


def _sparse(precision: Doubles) -> sparse.csr_array:
    return sparse.csr_array(precision * (np.abs(precision) > 1e-9 * precision.max()))
