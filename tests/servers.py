"""A proxy on loopback that makes a real server seem overloaded."""

import random
import socket
import threading
from collections import Counter
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Overloaded(BaseHTTPRequestHandler):
    """Half of its 503s come after the server has done what was asked, as when a gateway gives up waiting."""

    def relay(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = None
        if proxy.random.random() < proxy.share:
            fault = proxy.random.choice(["429", "503", "503 late"])
        if proxy.forbidden and proxy.forbidden in self.path:
            fault = "403"
        if fault in (None, "503 late"):
            connection = HTTPConnection("127.0.0.1", proxy.target_port)
            connection.request(self.command, self.path, body, dict(self.headers))
            answer = connection.getresponse()
            status, content = answer.status, answer.read()
            connection.close()
        if fault:
            proxy.faults[fault] += 1
            status, content = int(fault[:3]), b"Try again later."
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = relay

    def log_message(self, *_):
        pass


@contextmanager
def overloaded(target_port, share):
    """Gives the proxy. Set its `forbidden` to a part of a path, and every such call is refused."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Overloaded) as proxy:
        proxy.target_port, proxy.share, proxy.forbidden = target_port, share, None
        proxy.random, proxy.faults = random.Random(0), Counter()
        proxy.address = f"http://127.0.0.1:{proxy.server_port}"
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
