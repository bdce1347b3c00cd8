"""Price elasticities from a regression that tells a discount from the peak or the slow week in which it falls."""

from .pooled import PooledElasticity, elasticity_bounds, fit_elasticities, refit_elasticities

__all__ = ["PooledElasticity", "elasticity_bounds", "fit_elasticities", "refit_elasticities"]
