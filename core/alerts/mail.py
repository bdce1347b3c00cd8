"""Sending an alert as a plain-text email."""

import os
import smtplib
import ssl
from email.message import EmailMessage
from email.utils import formatdate, make_msgid

from shelfcast.config.monitoring import EmailConfig

from .alert import Alert, ChannelError

_PORTS = {"starttls": 587, "tls": 465, "none": 25}


def password(config: EmailConfig) -> str:
    return os.environ.get(config.password_env, "")


def post(alert: Alert, config: EmailConfig, timeout: float) -> None:
    if config.username and not password(config):
        raise ChannelError("the variable that `alerts.email.password_env` names is not set")
    try:
        with _connect(config, timeout) as server:
            if config.security == "starttls":
                server.starttls(context=ssl.create_default_context())
            if config.username:
                server.login(config.username, password(config))
            refused = server.send_message(_message(alert, config))
    except smtplib.SMTPRecipientsRefused as error:
        refused = error.recipients
    except smtplib.SMTPAuthenticationError:
        raise ChannelError("the server refused the username or the password") from None
    except smtplib.SMTPResponseException as error:
        raise ChannelError(f"the server answered with code {error.smtp_code}") from None
    except smtplib.SMTPNotSupportedError:
        raise ChannelError("the server does not offer the `security` or the login that is configured") from None
    if refused:
        raise ChannelError(f"the server refused mail for {', '.join(refused)}")


def _connect(config: EmailConfig, timeout: float) -> smtplib.SMTP:
    port = config.port or _PORTS[config.security]
    if config.security == "tls":
        return smtplib.SMTP_SSL(config.host, port, timeout=timeout, context=ssl.create_default_context())
    return smtplib.SMTP(config.host, port, timeout=timeout)


def _message(alert: Alert, config: EmailConfig) -> EmailMessage:
    message = EmailMessage()
    message["Subject"] = " ".join(alert.title.split())
    message["From"] = config.sender
    message["To"] = ", ".join(config.to)
    message["Date"] = formatdate(localtime=True)
    message["Message-ID"] = make_msgid(domain="shelfcast")
    message.set_content("\n\n".join([alert.title, *alert.lines]), cte="quoted-printable")
    return message
