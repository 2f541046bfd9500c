import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from infra.environment import short_socket_folder, variables_set


def test_variables_are_put_back_and_others_are_left_alone(monkeypatch):
    monkeypatch.setenv("WAS_SET", "before")
    with variables_set({"WAS_SET": "during", "WAS_NOT": "during"}):
        monkeypatch.setenv("ANOTHER_THREAD_S", "kept")
    assert [os.environ.get(name) for name in ("WAS_SET", "WAS_NOT", "ANOTHER_THREAD_S")] == ["before", None, "kept"]


@pytest.mark.linux("the limit on a socket's path")
def test_only_a_long_temporary_folder_is_replaced_and_never_the_user_s_choice(monkeypatch):
    monkeypatch.delenv("RAY_TMPDIR", raising=False)
    monkeypatch.setenv("TMPDIR", "/scratch")
    assert short_socket_folder() == {}
    monkeypatch.setenv("TMPDIR", "/" + "x" * 56)
    assert short_socket_folder() == {"RAY_TMPDIR": "/tmp"}
    monkeypatch.setenv("RAY_TMPDIR", "/local")
    assert short_socket_folder() == {}


@pytest.mark.parametrize(("choice", "asks"), [({}, False), ({"AWS_EC2_METADATA_DISABLED": "false"}, True)])
def test_boto3_asks_no_metadata_service_for_keys_unless_the_user_allows_it(tmp_path, choice, asks):
    """boto3 is told that the service is at a port of this test's own."""
    pytest.importorskip("botocore")
    asked = []

    class Service(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_PUT = do_GET

    with HTTPServer(("127.0.0.1", 0), Service) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        variables = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        variables |= {"HOME": str(tmp_path), "no_proxy": "127.0.0.1", **choice}
        variables["AWS_EC2_METADATA_SERVICE_ENDPOINT"] = f"http://127.0.0.1:{server.server_port}"
        script = "import infra, botocore.session; assert botocore.session.Session().get_credentials() is None"
        subprocess.run([sys.executable, "-c", script], env=variables, check=True)
        server.shutdown()
    assert bool(asked) == asks
