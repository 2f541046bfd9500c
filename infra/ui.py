"""The MLflow UI on a workspace's store, on loopback only."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from http.client import HTTPConnection

from infra.errors import InfraError
from infra.tracking import Store

_HOST = "127.0.0.1"


def serve(store: Store, port: int, on_ready: Callable[[str], object]) -> None:
    """Serve until interrupted."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, port))
        except OSError as error:
            raise InfraError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None
    store.check()
    command = [sys.executable, "-m", "mlflow", "server", "--host", _HOST, "--port", str(port), "--workers", "1"]
    variables = {
        **os.environ,
        "MLFLOW_BACKEND_STORE_URI": store.uri,  # Not an argument: it may hold a password.
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    with tempfile.TemporaryFile("w+") as output:
        server = subprocess.Popen(
            command, env=variables, cwd=store.workspace.root, stdout=output, stderr=output, start_new_session=True
        )
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(0.3)
            if server.poll() is None:
                on_ready(f"http://{_HOST}:{port}")
            server.wait()
            output.seek(0)
            raise InfraError(f"The MLflow server stopped:\n{output.read()[-1000:]}")
        finally:
            if server.poll() is None:
                os.killpg(server.pid, signal.SIGTERM)
                server.wait()


def _answers(port: int) -> bool:
    connection = HTTPConnection(_HOST, port, timeout=2)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()
