import base64
import email
import email.policy
import json
import socket
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from socketserver import StreamRequestHandler, TCPServer

import pytest

from shelfcast.alerts import Alert, Delivery, send
from shelfcast.config.monitoring import AlertsConfig

ALERT = Alert("failure", "groceries: the run failed", ["sales_keys: 2 rows have no key.", "Crème brûlée, row 7"])
SECRET = "s3cr3t-t0ken"


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(self.server.status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


class Smtp(StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        with suppress(ConnectionError):
            for line in self.rfile:
                self.wfile.write(self.answer(line) + b"\r\n")

    def answer(self, line):
        verb = line[:4].upper()
        if verb == b"EHLO":
            return b"250-hello\r\n250 AUTH PLAIN"
        if verb == b"AUTH":
            given = base64.b64decode(line.split()[-1])
            return b"235 ok" if given == f"\0robot\0{SECRET}".encode() else b"535 not " + given
        if verb == b"DATA":
            self.wfile.write(b"354 go on\r\n")
            content = b"".join(iter(self.rfile.readline, b".\r\n"))
            self.server.received.append(email.message_from_bytes(content, policy=email.policy.default))
        return b"221 bye" if verb == b"QUIT" else b"550 no" if b"nobody@" in line else b"250 ok"


@contextmanager
def serving(handler):
    with TCPServer(("127.0.0.1", 0), handler) as server:
        server.received, server.status, server.port = [], 200, server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def hook():
    with serving(Hook) as server:
        yield server


@pytest.fixture
def smtp():
    with serving(Smtp) as server:
        yield server


def url(port):
    return f"http://127.0.0.1:{port}/{SECRET}"


def mailbox(port, **settings):
    addresses = {"sender": "shelfcast@example.com", "to": ["a@example.com", "b@example.com"]}
    return {"host": "127.0.0.1", "port": port, "security": "none", **addresses, **settings}


def test_each_channel_gets_the_alert_once(hook, smtp):
    deliveries = send(ALERT, AlertsConfig(webhook=url(hook.port), email=mailbox(smtp.port)))
    assert deliveries == [Delivery("webhook", True), Delivery("email", True)]
    assert [post["text"].splitlines() for post in hook.received] == [[ALERT.title, *ALERT.lines]]
    (message,) = smtp.received
    assert (message["Subject"], message["To"]) == (ALERT.title, "a@example.com, b@example.com")
    assert ALERT.lines[1] in message.get_content()


def test_only_the_chosen_events_are_sent(hook):
    assert send(ALERT, AlertsConfig(webhook=url(hook.port), events=["promotion"])) == []
    assert send(ALERT, AlertsConfig()) == []
    assert hook.received == []


def test_users_text_stays_text(hook, smtp):
    alert = Alert("warning", "Fish & chips\nBcc: c@example.com", ["<!channel> *deal* <b>", "x" * 50_000])
    send(alert, AlertsConfig(webhook=url(hook.port), email=mailbox(smtp.port)))
    (post,), (message,) = hook.received, smtp.received
    assert "Fish &amp; chips" in post["text"]
    assert "&lt;!channel&gt; *deal* &lt;b&gt;" in post["text"]
    assert post["mrkdwn"] is False
    assert len(post["text"]) < 13_000
    assert (message["Bcc"], message.get_content_type()) == (None, "text/plain")


def test_secrets_come_from_the_environment_and_stay_out_of_messages(hook, smtp, monkeypatch):
    monkeypatch.setenv("HOOK", url(hook.port))
    monkeypatch.setenv("SHELFCAST_SMTP_PASSWORD", SECRET)
    config = AlertsConfig(webhook_env="HOOK", email=mailbox(smtp.port, username="robot"))
    deliveries = send(Alert("failure", f"Cannot reach {url(hook.port)}", [f"with {SECRET}"]), config)
    assert [delivery.ok for delivery in deliveries] == [True, True]
    assert hook.received[0]["text"] == "Cannot reach [hidden]\nwith [hidden]"
    assert SECRET not in smtp.received[0].as_string()


def test_a_printed_or_dumped_config_holds_no_webhook(hook):
    config = AlertsConfig(webhook=url(hook.port))
    assert SECRET not in f"{config} {config!r} {config.model_dump_json()}"


def test_unset_variables_are_reported(smtp, monkeypatch):
    monkeypatch.delenv("HOOK", raising=False)
    monkeypatch.delenv("SHELFCAST_SMTP_PASSWORD", raising=False)
    deliveries = send(ALERT, AlertsConfig(webhook_env="HOOK", email=mailbox(smtp.port, username="robot")))
    assert ["is not set" in delivery.error for delivery in deliveries] == [True, True]


@pytest.mark.parametrize("status", [302, 404, 500])
def test_a_refusing_webhook_is_reported_and_the_email_still_goes(hook, smtp, status):
    hook.status = status
    refused, mailed = send(ALERT, AlertsConfig(webhook=url(hook.port), email=mailbox(smtp.port)))
    assert (refused.ok, mailed.ok) == (False, True)
    assert f"status {status}" in refused.error


@pytest.mark.parametrize(("listens", "cause"), [(False, "connection refused"), (True, "did not answer in time")])
def test_dead_and_silent_servers_are_reported(listens, cause):
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        if listens:
            dead.listen()
        port = dead.getsockname()[1]
        deliveries = send(ALERT, AlertsConfig(webhook=url(port), email=mailbox(port), timeout=0.1))
    assert [(delivery.ok, cause in delivery.error) for delivery in deliveries] == [(False, True)] * 2


def test_a_mistyped_address_is_reported_without_being_quoted(hook):
    for address in (url(hook.port).removeprefix("http://"), url(hook.port) + " x"):
        (delivery,) = send(ALERT, AlertsConfig(webhook=address))
        assert not delivery.ok
        assert SECRET not in delivery.error


def test_a_wrong_password_is_not_echoed(smtp, monkeypatch):
    monkeypatch.setenv("SHELFCAST_SMTP_PASSWORD", "hunter2")
    (delivery,) = send(ALERT, AlertsConfig(email=mailbox(smtp.port, username="robot")))
    assert "refused the username or the password" in delivery.error
    assert "hunter2" not in delivery.error


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_is_never_sent_in_the_clear_when_encryption_was_asked_for(smtp, security):
    (delivery,) = send(ALERT, AlertsConfig(email=mailbox(smtp.port, security=security)))
    assert not delivery.ok
    assert smtp.received == []


def test_a_refused_recipient_is_named_and_the_others_get_their_mail(smtp):
    (delivery,) = send(ALERT, AlertsConfig(email=mailbox(smtp.port, to=["a@example.com", "nobody@example.com"])))
    assert "nobody@example.com" in delivery.error
    assert len(smtp.received) == 1
