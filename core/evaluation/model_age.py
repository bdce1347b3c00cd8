"""How long a model has gone without learning from new sales."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from shelfcast.config import Config
from shelfcast.config.frequency import DAY, WEEK


@dataclass(frozen=True)
class ModelAge:
    """From the end of the sales that it was trained on to the origin. A warm start counts as training."""

    days: float
    limit: float

    @classmethod
    def of(cls, trained_until: datetime, origin: datetime, config: Config) -> Self:
        minutes = config.period.minutes
        usual = 56 if minutes <= DAY else 91 if minutes <= 2 * WEEK else 184 if minutes <= 5 * WEEK else 366
        return cls((origin - trained_until) / timedelta(days=1), config.checks.max_model_age_days or usual)

    @property
    def is_too_old(self) -> bool:
        return self.days > self.limit

    def message(self, remedy: str) -> str:
        return (
            f"The model has learnt from no sales of the last {self.days:,.0f} days, and the limit is {self.limit:g}. "
            f"Its errors grow with age. {remedy}, or raise `checks.max_model_age_days`."
        )
