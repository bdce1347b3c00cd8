"""Sending an alert to every channel, with no way to fail the run or to give away a secret."""

import os
import ssl
from collections.abc import Callable
from dataclasses import dataclass, replace
from urllib.error import URLError

from shelfcast.config.monitoring import AlertsConfig

from . import mail, webhook
from .alert import Alert, ChannelError


@dataclass(frozen=True)
class Delivery:
    channel: str
    ok: bool
    error: str = ""
    """A sentence that is safe to log."""


def send(alert: Alert, config: AlertsConfig) -> list[Delivery]:
    """Try each configured channel once. It never raises: a dead channel is a delivery that is not `ok`."""
    if alert.event not in config.events:
        return []
    alert = _without_secrets(alert, config)
    deliveries = []
    if config.webhook or config.webhook_env:
        deliveries.append(_attempt("webhook", lambda: webhook.post(alert, config)))
    if email := config.email:
        deliveries.append(_attempt("email", lambda: mail.post(alert, email, config.timeout)))
    return deliveries


def _without_secrets(alert: Alert, config: AlertsConfig) -> Alert:
    secrets = webhook.address(config), config.webhook, mail.password(config.email) if config.email else None

    def clean(text: str) -> str:
        for secret in filter(None, secrets):
            text = text.replace(secret, "[hidden]")
        return text.encode(errors="replace").decode()

    return replace(alert, title=clean(alert.title), lines=[clean(line) for line in alert.lines])


def _attempt(channel: str, post: Callable[[], None]) -> Delivery:
    try:
        post()
    except Exception as error:
        return Delivery(channel, False, f"The {channel} alert failed: {_cause(error)}. Check `alerts.{channel}`.")
    return Delivery(channel, True)


def _cause(error: BaseException) -> str:
    """Libraries quote addresses and servers' answers in their errors, so their text is never passed on."""
    if isinstance(error, ChannelError):
        return str(error)
    if isinstance(error, URLError) and isinstance(error.reason, BaseException):
        error = error.reason
    if isinstance(error, TimeoutError) or isinstance(error.__context__, TimeoutError):
        return "the server did not answer in time"
    if isinstance(error, ssl.SSLError):
        return f"no secure connection could be made ({error.reason})"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower() if error.errno > 0 else "the server's name was not found"
    return type(error).__name__
