"""What each product's own sales say of its coefficients, as a normal likelihood."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .terms import PRICE_UNIT, SIZE, Terms

_NEWTON_STEPS, _LONGEST_STEP = 5, 1.0
_RIDGE = 2.0
_LEVEL_VARIANCE = 0.2**2
"""How far the log level of one stretch of a series strays from its product's."""
_PRICE_VARIANCE = 0.1**2
_USUAL_ELASTICITY, _ELASTICITY_SPREAD = 0.7, 1.0
"""A prior for all products together, which holds where prices never moved."""
_SWEEPS = 3


@dataclass(frozen=True)
class Stretches:
    """N stretches of T periods of one target."""

    product: Tensor
    """[N]: numbered from 0."""
    terms: Tensor
    """[N, T, D]."""
    sales: Tensor
    known: Tensor
    """[N, T]."""
    cluster_level: Tensor
    usual_price: Tensor
    """[N]: the log of the reference price against the cluster's."""
    categories: Tensor
    """[N, categories]."""

    def by_product(self, values: Tensor) -> Tensor:
        return values.new_zeros(int(self.product.max()) + 1, *values.shape[1:]).index_add_(0, self.product, values)


@dataclass(frozen=True)
class Evidence:
    """The log-likelihood of a product's coefficients b is `score` . b - b . `precision` . b / 2."""

    precision: Tensor
    """[P, D, D]."""
    score: Tensor
    """[P, D]."""
    offsets: Tensor
    """[categories, codes]: what a store, say, adds to the log size of every product."""
    noise: Tensor
    """[2]: the variance of sales is these times their mean and its square."""

    @classmethod
    def of(cls, data: Stretches, terms: Terms, channel: int, codes: int) -> "Evidence":
        """Poisson regression within stretches, each at its own level, and then the levels as further observations."""
        count, total = data.known.sum(dim=1).clamp(min=1), data.sales.sum(dim=1)
        own, ridge = data.by_product(torch.zeros_like(data.terms[:, 0])), _RIDGE * torch.eye(len(terms))
        noise = torch.stack([0.3 * (total / count).median().clamp(min=1e-3), torch.tensor(0.1)])
        for _ in range(_NEWTON_STEPS):
            at = own[data.product]
            rates = (data.terms @ at[..., None])[..., 0].clamp(-12, 12).exp() * data.known
            exposure = rates.sum(dim=1).clamp(min=1e-9)
            shares = rates / exposure[:, None]
            centre, mean = (shares[:, None] @ data.terms)[:, 0], shares * total[:, None]
            noise = _noise(data.sales, mean, noise)
            weight, centred = 1 / (noise[0] + noise[1] * total / count), data.terms - centre[:, None]
            precision = data.by_product((centred * (mean * weight[:, None])[..., None]).mT @ centred)
            gradient = data.by_product((((data.sales - mean) * weight[:, None])[:, None] @ centred)[:, 0])
            score = gradient + (precision @ own[..., None])[..., 0]
            own = own + (torch.linalg.solve(precision + ridge, score) - own).clamp(-_LONGEST_STEP, _LONGEST_STEP)

        least = noise[0].clamp(max=float(total.mean()) / 10 + 1e-6) / 2
        size = ((total + least) / exposure / data.cluster_level).log()
        weight = data.known.any(dim=1) / (_LEVEL_VARIANCE + least / (total / 2 + least))
        offsets, size = _offsets(data, size, weight, codes)
        centre[:, SIZE] = 1
        level = size + (centre * at).sum(dim=1)
        precision += data.by_product(weight[:, None, None] * centre[:, None] * centre[..., None])
        score += data.by_product((weight * level)[:, None] * centre)
        precision[:, terms.usual_price, terms.usual_price] = 1 / _PRICE_VARIANCE
        usual_price = data.by_product(data.usual_price) / data.by_product(torch.ones_like(total))
        score[:, terms.usual_price] = usual_price / _PRICE_VARIANCE
        if (price := terms.prices.get(channel)) is not None:
            prior = 1 / (_ELASTICITY_SPREAD * PRICE_UNIT) ** 2 / len(score)
            precision[:, price, price] += prior
            score[:, price] -= prior * _USUAL_ELASTICITY * PRICE_UNIT
        return cls(precision, score, offsets, noise)


def _noise(sales: Tensor, mean: Tensor, noise: Tensor) -> Tensor:
    """One step of a weighted regression of the squared errors on the mean and its square."""
    used = mean > 1e-6
    errors, powers = (sales - mean)[used].double(), torch.stack([mean[used], mean[used].square()], dim=1).double()
    if len(errors) < 2:
        return noise
    variance = powers @ noise.double()
    powers, squares = powers / variance[:, None] * noise, (errors.square() / variance).clamp(max=50)
    factors = torch.linalg.solve(powers.T @ powers + torch.eye(2), powers.T @ squares + 1)
    return (noise * factors.clamp(min=0.2)).float().clamp(min=1e-4)


def _offsets(data: Stretches, size: Tensor, weight: Tensor, codes: int) -> tuple[Tensor, Tensor]:
    """What each category's values add within a product, the broadest category first, and the sizes without that."""
    offsets, totals = torch.zeros(data.categories.shape[1], codes), data.by_product(weight).clamp(min=1e-9)
    for place in data.categories.amax(dim=0).argsort(stable=True).tolist() * _SWEEPS:
        column = data.categories[:, place]
        gap = size - (data.by_product(weight * size) / totals)[data.product]
        change = column.bincount(weight * gap, codes) / (column.bincount(weight, codes) + 1 / _LEVEL_VARIANCE)
        change[0] = 0
        offsets[place] += change
        size = size - change[column]
    return offsets, size
