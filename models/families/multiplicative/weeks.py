"""Sales net of the known factors, summed to weeks or left in longer periods, as logarithms."""

from dataclasses import dataclass

import numpy as np

from shelfcast.models.inputs.nan_math import Doubles, Floats

_LEAST_SHIFT = 0.03
_LEAST_EXPOSURE = 0.3


@dataclass(frozen=True)
class Weeks:
    """The last ends with the last period. Arrays are [series, week] or [series, 1]."""

    values: Doubles
    """Centred, and NaN where unknown."""
    mean: Doubles
    shift: Doubles
    """Added before the logarithm, as a share of the mean. It is larger the more weeks sell nothing."""
    centre: Doubles

    @classmethod
    def of(cls, sales: Floats, factor: Floats, together: int) -> "Weeks":
        """`sales` are NaN where unknown."""
        known = ~np.isnan(sales) & (factor > 0)
        sold, exposed = (
            np.where(known, each, 0)[:, sales.shape[1] % together :].reshape(len(sales), -1, together).sum(2, float)
            for each in (sales.clip(min=0), factor)
        )
        some = (exposed > 0).sum(axis=1, keepdims=True).clip(min=1)
        used = exposed > _LEAST_EXPOSURE * exposed.sum(axis=1, keepdims=True) / some
        count = used.sum(axis=1, keepdims=True).clip(min=1)
        mean = sold.sum(axis=1, keepdims=True) / exposed.sum(axis=1, keepdims=True).clip(min=1e-12)
        shift = _LEAST_SHIFT + (used & (sold == 0)).sum(axis=1, keepdims=True) / count
        logs = np.log(np.where(used, sold / (exposed * mean + 1e-12), np.nan) + shift)
        centre = np.nansum(logs, axis=1, keepdims=True) / count
        return cls(logs - centre, mean, shift, centre)

    def level(self, values: Doubles) -> Doubles:
        """Back in units for each period."""
        return np.asarray(self.mean * (np.exp(values + self.centre) - self.shift).clip(min=0.02 * self.shift))
