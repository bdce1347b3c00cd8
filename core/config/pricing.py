"""The `pricing` section: the rules that a markdown plan must keep."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from .section import Added, Section, listed


def _ascending_shares(discounts: tuple[float, ...]) -> tuple[float, ...]:
    if not discounts or not all(0 < discount < 1 for discount in discounts):
        raise ValueError("list one or more discounts between 0 and 1. Write 25% off as 0.25.")
    return tuple(sorted(set(discounts)))


Discounts = Annotated[tuple[float, ...], BeforeValidator(listed), AfterValidator(_ascending_shares)]


class TrialConfig(Section):
    control_share: float
    """The share of new series that stay on `current_policy`, such as 0.2. At 0, the comparison takes no more."""
    varied_share: float = 0.0
    """The share of new series that get random prices within the rules, for training to learn from."""
    seed: int = 0
    """Seeds the draw of the arms and of the varied prices."""
    detectable_gain: float = Field(default=0.05, gt=0, lt=1)
    """The smallest gain that the trial should find, as a share of markdown revenue. It sets how long that takes."""

    @model_validator(mode="after")
    def _leaves_some_to_optimise(self) -> Self:
        if min(self.control_share, self.varied_share) < 0 or self.control_share + self.varied_share >= 1:
            raise ValueError("the shares must be 0 or more, and add up to less than 1. Write 20% as 0.2.")
        return self


class PricingConfig(Section):
    discounts: Discounts = (0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8)
    """The discounts off the regular price that a plan may set. Prices never rise."""
    max_changes: int = Field(default=3, ge=0, le=12)
    """The most price cuts after a series' first price. Those already made count."""
    min_hours_between_changes: NonNegativeFloat = 2.0
    """The least time from one change to the next, by the clock. The last change already made counts."""
    price_floor: NonNegativeFloat = 0.0
    """The lowest price that a plan may set."""
    price_floor_column: str | None = None
    """A column in `data.static` with each series' own lowest price, such as its cost. The higher floor applies."""
    price_step: PositiveFloat = 0.01
    """Planned prices are rounded to a multiple of this."""
    waste_cost: NonNegativeFloat = 0.0
    """What one unit left at expiry costs, beyond its lost revenue."""
    current_policy: Literal["usual", "plan"] | Discounts = "usual"
    """What a plan's gain is measured against. `usual`: the typical ladder of discounts in the history. `plan`:
    `data.plan`, or without one the price on display. A list of discounts: that ladder, evenly over a series' life."""
    trial: Annotated[TrialConfig | None, Added(before=None)] = None
    """A randomised trial that measures the plans' gain in your stores. It needs `data.expires`."""

    @field_validator("trial", mode="before")
    @classmethod
    def _is_section(cls, given: Any) -> Any:
        if isinstance(given, int | float | str):
            raise ValueError("write it like `trial: {control_share: 0.2}`, or leave it out for no trial.")
        return given
