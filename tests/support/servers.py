"""Servers that the tests start on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from uuid import uuid4

import psutil
from support.commands import wait_for

HOST = "127.0.0.1"
AWS = {
    "AWS_ACCESS_KEY_ID": "made-up-key-id",
    "AWS_SECRET_ACCESS_KEY": "made-up-secret-key",
    "AWS_DEFAULT_REGION": "us-east-1",
}


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


@contextmanager
def serving(arguments, folder, port=None, **environment):
    """Run `python` with some arguments, and end it and its children afterwards."""
    log = folder / f"server-{uuid4().hex[:8]}.log"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with log.open("w") as output:
        process = psutil.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=folder,
            env={**os.environ, "PATH": path, **environment},
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        wait_for(lambda: port is None or listening(port) or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        yield log
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in [process, *process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()


class S3:
    """Its buckets outlast a `stop` and a `start`."""

    def __init__(self):
        self.port, self.bucket = free_port(), f"bucket-{uuid4().hex[:8]}"
        self.endpoint = f"http://{HOST}:{self.port}"

    def start(self):
        from moto.server import ThreadedMotoServer

        self._server = ThreadedMotoServer(HOST, self.port, verbose=False)
        self._server.start()

    def stop(self):
        self._server.stop()
        self._server._server.server_close()


@contextmanager
def s3_server():
    import boto3
    import pytest

    server = S3()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {**AWS, "MLFLOW_S3_ENDPOINT_URL": server.endpoint}.items():
            patch.setenv(name, value)
        server.start()
        server.client = boto3.client("s3", endpoint_url=server.endpoint)
        server.client.create_bucket(Bucket=server.bucket)
        yield server
        server.stop()


@contextmanager
def webhook():
    """Yields its address, and the list that it adds each alert's text to."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.dumps(json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer((HOST, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://{HOST}:{server.server_port}/hook", received
        server.shutdown()
