"""The `checks`, `promotion` and `alerts` sections."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from .section import Added, Names, Section

Share = Annotated[float, Field(ge=0, le=1)]
Factor = Annotated[float, Field(gt=1)]
Variable = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
Monitor = Literal[
    "stale_data",
    "row_drop",
    "missing_groups",
    "level_jump",
    "new_categories",
    "forecast_total",
    "forecast_shift",
    "accuracy_decay",
    "model_age",
]
Event = Literal["failure", "warning", "promotion"]


class ChecksConfig(Section):
    block: tuple[Monitor, ...] = ()
    """Monitoring checks that stop the run when they fail. The others warn."""
    ignore: Names = ()
    """Warnings to switch off, by the name of their check. A check that blocks cannot be switched off."""
    quarantine_share: Annotated[float, Field(ge=0, lt=1)] = 0
    """The share of sales rows that may be set aside as bad. Past it the run stops."""
    max_age_days: PositiveFloat = 2
    """`stale_data`: how long ago the first period with no data may have ended."""
    max_row_drop: Share = 0.3
    """`row_drop`: the share by which rows may fall, in all or in the newest periods."""
    max_level_jump: Factor = 5
    """`level_jump`: the factor by which a target or a price may rise or fall."""
    max_total_factor: Annotated[Factor, Added(before=2)] = 2
    """`forecast_total`: the factor by which the forecast's total may differ from what such a stretch has sold."""
    max_forecast_shift: PositiveFloat = 0.5
    """`forecast_shift`: how far the forecast may move from the previous one, as a share of its volume."""
    max_accuracy_decay: Factor = 1.5
    """`accuracy_decay`: the factor by which the WQL of recent forecasts may pass the backtest's."""
    max_model_age_days: Annotated[PositiveFloat | None, Added(before=None)] = None
    """`model_age`: the limit since training. Default: 56; 91 for weeks; 184 for months; 366 for quarters."""


class PromotionConfig(Section):
    approval: Literal["auto", "manual"] = "auto"
    """With `manual`, a challenger that passes the gate waits for `shelfcast promote`."""
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The width of the bootstrap interval on the difference in WQL."""
    tolerance: Annotated[float, Field(ge=0)] = 0.02
    """The share by which a challenger's WQL may pass the champion's and still count as no worse."""
    max_bias: PositiveFloat = 0.2
    """The limit on forecast minus actual sales, either way, as a share of actual sales."""
    max_coverage_error: Share = 0.15
    """How far the share of actuals inside the forecast interval may be from what its quantiles promise."""


class EmailConfig(Section):
    host: str = Field(min_length=1)
    """The SMTP server."""
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """Default: 587 for `starttls`, 465 for `tls` and 25 for `none`."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """How the connection is encrypted."""
    sender: str = Field(min_length=1)
    """The From address."""
    to: Names = Field(min_length=1)
    """Who gets the alerts."""
    username: str | None = None
    """The account to log in with, if the server needs one."""
    password_env: Variable = "SHELFCAST_SMTP_PASSWORD"
    """The environment variable that holds the account's password."""


class AlertsConfig(Section):
    webhook: str | None = Field(default=None, repr=False, exclude=True)
    """The address of a Slack-compatible webhook. Prefer `webhook_env` where the config is shared."""
    webhook_env: Variable | None = None
    """The environment variable that holds the webhook's address. It wins over `webhook`."""
    email: EmailConfig | None = None
    """Send alerts by email."""
    events: tuple[Event, ...] = ("failure", "warning", "promotion")
    """What to send: failed runs and blocking checks, warnings, and decisions on promotion."""
    timeout: PositiveFloat = 5
    """Seconds to wait for a channel to answer."""
