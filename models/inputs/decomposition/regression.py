"""A Poisson regression for each series, whose coefficients are drawn towards those of the others."""

import numpy as np

from shelfcast.models.inputs.nan_math import Floats

_FIRST_VARIANCE, _VARIANCE_RANGE, _MEAN_VARIANCE = 0.1, (1e-4, 4.0), 4.0
_LONGEST_STEP = 2.0


class Regression:
    """Each step is one of Newton's method, and then one of EM for the prior. A series' level is left free."""

    def __init__(self, design: Floats) -> None:
        """`design` is [series, column, period]."""
        self._design = design
        self.coefficients = np.zeros(design.shape[:2])
        self._variance = np.full(design.shape[1], _FIRST_VARIANCE)
        self.factor = np.ones(design.shape[::2], np.float32)

    def step(self, sales: Floats, offset: Floats, dispersion: Floats) -> None:
        """Sales are taken to have the mean `offset * factor`, and `dispersion` [series, 1] times that as variance."""
        if not self._design.shape[1]:
            return
        expected = offset * self.factor
        total = expected.sum(axis=1, keepdims=True).clip(min=1e-12)
        weight = expected * (sales.sum(axis=1, keepdims=True) / total)
        centred = self._design - self._design @ (expected / total)[..., None]
        information = ((centred * (weight / dispersion)[:, None]) @ centred.mT).astype(np.float64)
        score = centred @ ((sales - weight) / dispersion)[..., None] + information @ self.coefficients[..., None]

        precision = np.diag(1 / self._variance)
        covariance = np.linalg.inv(information + precision)
        trust = precision @ covariance
        mean = np.linalg.solve(
            (trust @ information).sum(axis=0) + np.eye(len(precision)) / _MEAN_VARIANCE, (trust @ score).sum(axis=0)
        )
        posterior = (covariance @ (score + precision @ mean))[..., 0]
        learnt = 1 - np.diagonal(trust, axis1=1, axis2=2)
        squares = ((posterior - mean[:, 0]) ** 2).sum(axis=0)
        self._variance = ((squares + 0.2 * _FIRST_VARIANCE) / (learnt.sum(axis=0) + 0.2)).clip(*_VARIANCE_RANGE)
        change = posterior - self.coefficients
        self.coefficients += change / (np.abs(change).max(axis=1, keepdims=True) / _LONGEST_STEP).clip(min=1)
        self.factor = np.exp((self.coefficients.astype(np.float32)[:, None] @ self._design)[:, 0].clip(-12, 12))
