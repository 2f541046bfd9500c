"""The MLflow UI on a workspace's store, on loopback only."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from http.client import HTTPConnection

import psutil

from infra.errors import InfraError
from infra.tracking import Store

_HOST = "127.0.0.1"


def serve(store: Store, port: int, on_ready: Callable[[str], object]) -> None:
    """Serve until interrupted."""
    try:
        # This sets SO_REUSEADDR except on Windows, where that option would allow a port that is in use.
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise InfraError(f"Port {port} cannot be used ({cause}). Choose another with --port.") from None
    store.check()
    command = [sys.executable, "-m", "mlflow", "server", "--host", _HOST, "--port", str(port), "--workers", "1"]
    variables = {
        **os.environ,
        "MLFLOW_BACKEND_STORE_URI": store.uri,  # Not an argument: it may hold a password.
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as output:
        server = subprocess.Popen(
            command, env=variables, cwd=store.workspace.root, stdout=output, stderr=output, start_new_session=True
        )
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(0.3)
            if server.poll() is None:
                on_ready(f"http://{_HOST}:{port}")
            while server.poll() is None:  # On Windows, Ctrl-C cannot interrupt `wait`.
                time.sleep(0.3)
            output.seek(0)
            raise InfraError(f"The MLflow server stopped:\n{output.read()[-1000:]}")
        finally:
            if server.poll() is None:
                _terminate_tree(server.pid)
                server.wait()


def _terminate_tree(pid: int) -> None:
    """MLflow serves from a child process, and Windows has no signal that reaches a whole process group."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        for process in (*parent.children(recursive=True), parent):
            with suppress(psutil.NoSuchProcess):
                process.terminate()


def _answers(port: int) -> bool:
    connection = HTTPConnection(_HOST, port, timeout=2)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()
