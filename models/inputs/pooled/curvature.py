"""The posterior's curvature, which gives Newton's steps, the amount of shrinkage, and the errors of the estimates."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from shelfcast.data.time.timeline import Ints

from .axes import Doubles

_ROWS_AT_ONCE = 4096


class Information:
    """Fisher information: in full among the `joint` parameters, and only its diagonal for the many others."""

    def __init__(self, joint: NDArray[np.bool_]) -> None:
        self.joint = joint
        self.matrix, self.diagonal = np.zeros((joint.sum(), joint.sum())), np.zeros(len(joint))

    def add(self, slopes: sparse.csr_array, weights: Doubles) -> None:
        """The weighted sum of the squares of some rows, which cover the first parameters."""
        self.diagonal[: slopes.shape[1]] += weights @ slopes.power(2)
        used = np.flatnonzero(self.joint[: slopes.shape[1]] & (np.abs(weights) @ abs(slopes) > 0))
        places, slopes = (np.cumsum(self.joint) - 1)[used], slopes[:, used]
        total = np.zeros((len(used), len(used)))
        for start in range(0, len(weights), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            dense = slopes[rows].toarray() * np.sqrt(np.abs(weights[rows, None]))
            total += dense.T @ dense
        self.matrix[np.ix_(places, places)] += np.sign(weights.sum()) * total


class Curvature:
    """The information plus the prior's precision, as a factor L with L L' equal to it."""

    def __init__(self, information: Information, prior: sparse.csr_array) -> None:
        self._joint, self._prior = information.joint, prior
        self._joint_prior = prior[self._joint][:, self._joint]
        self._factor = linalg.cholesky(information.matrix + self._joint_prior.toarray(), lower=True)
        self._roots = np.sqrt(information.diagonal.clip(min=0) + prior.diagonal())

    def whitened(self, gradient: Doubles) -> Doubles:
        """L^-1 g: the gradient in units in which the posterior is a standard normal."""
        return self._solve(gradient, "N")

    def step(self, whitened: Doubles) -> Doubles:
        """L'^-1 z: back from those units."""
        return self._solve(whitened, "T")

    def covariance(self, places: Ints) -> Doubles:
        """Among some joint parameters."""
        columns = np.stack([self.whitened(np.arange(len(self._roots)) == place) for place in places])
        return columns @ columns.T

    def learnt(self) -> Doubles:
        """For each parameter: the share of it that the data determines."""
        inverse, _ = linalg.lapack.dpotri(self._factor, lower=True)
        by_prior = self._prior.diagonal() / self._roots**2
        by_prior[self._joint] = (self._joint_prior * (np.tril(inverse) + np.tril(inverse, -1).T)).sum(axis=1)
        return 1 - by_prior

    def _solve(self, vector: Doubles, form: str) -> Doubles:
        solved = vector / self._roots
        solved[self._joint] = linalg.solve_triangular(self._factor, vector[self._joint], form, True, check_finite=False)
        return solved
