"""The `pricing` section: the rules that a markdown plan must keep."""

from .section import Section


class PricingConfig(Section):
    waste_cost: float = 0.0
    """What one unit left at expiry costs, beyond its lost revenue."""
