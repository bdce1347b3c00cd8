from shelfcast.config import Config
from shelfcast.data.settled import Reach

from .encoder import Encoder


def inputs_reach(config: Config, encoder: Encoder) -> Reach:
    period = config.period
    year, step = period.per_year, max(1, 10080 // period.minutes)
    years = max(encoder.years * year + 7 * step, year + year // 4) if encoder.years else 0
    return Reach(
        max(years, 8 * max(period.cycles, default=0), 14 * min(period.cycles, default=0) * period.sub_daily),
        4 * encoder.lookback,
    )
