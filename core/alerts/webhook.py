"""Posting an alert to a Slack-compatible webhook."""

import html
import json
import os
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, Request, build_opener

from shelfcast.config.monitoring import AlertsConfig

from .alert import Alert, ChannelError

_LONGEST_TEXT = 12_000


class _NoRedirects(HTTPRedirectHandler):
    """A redirected POST becomes a GET, which would drop the alert and still look like a success."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def address(config: AlertsConfig) -> str:
    return (os.environ.get(config.webhook_env or "") or config.webhook or "").strip()


def post(alert: Alert, config: AlertsConfig) -> None:
    url = address(config)
    if not url:
        raise ChannelError("the variable that `alerts.webhook_env` names is not set")
    if not url.lower().startswith(("http://", "https://")):
        raise ChannelError("its address does not start with https:// or http://")
    request = Request(url, json.dumps(_payload(alert)).encode(), {"Content-Type": "application/json"})
    try:
        build_opener(_NoRedirects).open(request, timeout=config.timeout).close()
    except HTTPError as error:
        error.close()
        raise ChannelError(f"the server answered with status {error.code}") from None


def _payload(alert: Alert) -> dict[str, object]:
    """Slack reads `<…>` as a link or a mention even with formatting off, unless it is escaped."""
    text = "\n".join([alert.title, *alert.lines])
    if len(text) > _LONGEST_TEXT:
        text = text[:_LONGEST_TEXT] + "…"
    return {"text": html.escape(text, quote=False), "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
