"""Whether a stretch with no sale may be luck."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

_log_gamma = np.vectorize(math.lgamma, otypes=[np.float64])


def chance_of_none(hits: ArrayLike, busy: ArrayLike, silent: ArrayLike) -> NDArray[np.float64]:
    """The hypergeometric chance that so many periods, drawn from `busy + silent`, all lie among the `busy` ones."""
    hits, busy, silent = np.broadcast_arrays(hits, busy, silent)
    counts = np.stack([busy, busy - hits, busy + silent - hits, busy + silent])
    distinct, places = np.unique(counts, return_inverse=True)
    factorials = _log_gamma(distinct + 1)[places.reshape(counts.shape)]
    return np.asarray(np.exp(factorials[0] - factorials[1] + factorials[2] - factorials[3]))
