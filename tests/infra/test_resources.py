import socket
import threading
from contextlib import contextmanager

import grpc
import pytest

from infra import resources
from infra.errors import InfraError
from infra.resources import Request, require_head

TWO_NODES = [{"CPU": 8, "GPU": 2}, {"CPU": 3, "GPU": 1}]


@pytest.mark.parametrize(
    ("wanted", "slots"),
    [(Request(1, 0), [8, 3]), (Request(1, 0.25), [8, 3]), (Request(1, 0.4), [4, 2]), (Request(1, 2), [1, 0])],
)
def test_a_node_holds_as_many_processes_as_both_its_cores_and_its_gpus_allow(wanted, slots):
    assert [wanted.slots(node) for node in TWO_NODES] == slots


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        (Request(1, 3), "resources.gpus: .* more than 2 GPUs"),
        (Request(9, 1), "resources.cpus: .* more than 8 CPUs"),
        (Request(1, 1, devices=4), "resources.devices: .* together hold 3"),
    ],
)
def test_a_request_that_the_nodes_cannot_meet_names_its_key(wanted, words):
    Request(1, 1, devices=3).require(TWO_NODES)
    with pytest.raises(InfraError, match=words):
        wanted.require(TWO_NODES)


@contextmanager
def server_that_says(answer):
    def serve():
        link, _ = server.accept()
        with link:
            link.recv(100)
            link.sendall(answer)
            done.wait()

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.getsockname()[1]}"
        finally:
            done.set()


@pytest.mark.parametrize(
    ("answer", "words"), [(b"HTTP/1.0 400 Bad", "perhaps the dashboard"), (b"SSH-2.0-x", "another program")]
)
def test_a_port_of_another_program_is_refused(answer, words):
    with server_that_says(answer) as address, pytest.raises(InfraError, match=words):
        require_head(address)


def test_a_port_that_stays_silent_is_given_up(monkeypatch):
    monkeypatch.setattr(resources, "_PROBE_SECONDS", 0.2)
    with server_that_says(b"") as address, pytest.raises(InfraError, match=r"nothing answered|timed out"):
        require_head(address)


def test_a_closed_port_and_a_malformed_address_are_refused():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InfraError, match="refused"):
            require_head(f"127.0.0.1:{closed.getsockname()[1]}")
    with pytest.raises(InfraError, match="not HOST:PORT"):
        require_head("localhost")


def test_a_grpc_server_passes():
    server = grpc.server(None)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        require_head(f"127.0.0.1:{port}")
    finally:
        server.stop(None)
