"""A webhook on loopback that keeps what it is sent, and can be made to fail or to hang."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

TOKEN = "t0ken-of-the-hook"


class Inbox(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Post)
        self.bodies, self.status, self.answers = [], 200, threading.Event()
        self.answers.set()
        self.fetched, self.room = [], float("inf")  # it refuses all but so many messages
        self.place = f"127.0.0.1:{self.server_port}"
        self.url = f"json://{self.place}/{TOKEN}"

    @property
    def messages(self):
        return [body["message"] for body in self.bodies]


class _Post(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.status
        status = status if len(self.server.bodies) < self.server.room else 429
        self.server.answers.wait()
        if status == 200:
            self.server.bodies.append(body)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(b"ok" if status == 200 else self.path.encode())

    def do_GET(self):
        self.server.fetched.append(self.path)
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def inbox():
    with Inbox() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.answers.set()
        server.shutdown()
