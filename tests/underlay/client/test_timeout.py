"""A call's `timeout` bounds the whole call, whatever the server on loopback does meanwhile."""

import asyncio
import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from underlay import AsyncClient, Client, errors

TIMEOUT_S = 0.2
LATEST_S = 2.5  # The timeout, a second for the last answer, and slack. The retries take 30 s.
JOB = {"id": "a", "status": "running", "submitted_at": "2030-01-01T00:00:00Z", "attempts": 1}


class Misbehaving(BaseHTTPRequestHandler):
    """The first part of the path says how. Under `/late`, the submission is answered properly."""

    def do_GET(self):
        with suppress(ConnectionError):
            if "/busy" in self.path:
                self.answer(503, {"detail": "Redis does not answer."})
            elif "/superseded" in self.path:
                self.answer(200, JOB | {"status": "cancelled", "superseded_by": "a"})
            else:
                self.answer(200, JOB, pause_s=0.1)

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        return self.answer(202, JOB) if "/late" in self.path else self.do_GET()

    def answer(self, status, content, pause_s=0):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        for byte in body:
            self.wfile.write(bytes([byte]))
            time.sleep(pause_s)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def url():
    with ThreadingHTTPServer(("127.0.0.1", 0), Misbehaving) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def solve(url):
    with Client(url) as client:
        client.solve(b"{}", timeout=TIMEOUT_S)


def wait(url):
    with Client(url) as client:
        client.wait("a", timeout=TIMEOUT_S)


def solve_async(url):
    async def run():
        async with AsyncClient(url) as client:
            await client.solve(b"{}", timeout=TIMEOUT_S)

    asyncio.run(run())


@pytest.mark.parametrize(
    ("call", "server", "error"),
    [
        (solve, "busy", errors.ServiceUnavailable),
        (solve, "trickling", errors.ServiceUnavailable),
        (solve, "late/busy", errors.WaitTimeout),
        (solve_async, "late/trickling", errors.WaitTimeout),
        (wait, "busy", errors.WaitTimeout),
        (wait, "superseded", errors.WaitTimeout),
    ],
)
def test_call_ends_at_its_timeout_and_names_the_job_if_there_is_one(url, call, server, error):
    began = time.monotonic()
    with pytest.raises(error) as caught:
        call(f"{url}/{server}")
    assert TIMEOUT_S <= time.monotonic() - began < LATEST_S
    assert error is not errors.WaitTimeout or caught.value.job_id == "a"
