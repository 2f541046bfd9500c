"""What a worker needs, and where it should run. Importing this does not import Ray."""

import math
import os
import queue
import socket
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from infra.errors import InfraError

_PROBE_SECONDS = 5
_TIMED_OUT = ("timed out", "timeout", "failed to connect to gcs", "failed to start gcs")
# A gRPC client first sends HTTP/2's preface and an empty settings frame. A server answers with its settings.
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + b"\0\0\0\4\0\0\0\0\0"
_SETTINGS_FRAME = b"\4"


@dataclass(frozen=True)
class Request:
    cpus: float
    gpus: float
    devices: int = 1
    """How many processes train one fold together. `cpus` and `gpus` apply to each process."""
    gpu_index: int | None = None
    """Set inside one of those processes: which of the GPUs that it sees is its own."""

    def bundles(self) -> list[dict[str, float]]:
        """The request as the bundles of a Ray placement group."""
        return [{"CPU": self.cpus, "GPU": self.gpus}] * self.devices

    def slots(self, node: Mapping[str, float]) -> int:
        """How many such processes a node with these resources can hold."""
        by_cpu = _times_it_fits(self.cpus, node.get("CPU", 0))
        if not self.gpus:
            return by_cpu
        gpus = node.get("GPU", 0)
        if self.gpus < 1:  # A share never spans two GPUs.
            return min(by_cpu, int(gpus * _times_it_fits(self.gpus, 1)))
        return min(by_cpu, _times_it_fits(self.gpus, gpus))

    def require(self, nodes: Sequence[Mapping[str, float]]) -> None:
        """Refuse a request that the nodes cannot meet. Ray would wait for it forever."""
        processes = sum(self.slots(node) for node in nodes)
        if processes >= self.devices:
            return
        raise InfraError(
            f"{self._shortage(nodes, processes)}. Lower it, join a cluster that has them with --address, or set "
            "resources.wait_for_nodes if your cluster grows on demand."
        )

    def _shortage(self, nodes: Sequence[Mapping[str, float]], processes: int) -> str:
        if processes:
            return (
                f"resources.devices: a trial asks for {self.devices} processes with {self.cpus:g} CPUs and "
                f"{self.gpus:g} GPUs each, but all the nodes together hold {processes}"
            )
        gpus = max((node.get("GPU", 0) for node in nodes), default=0)
        if self.gpus > gpus:
            return f"resources.gpus: a trial asks for {self.gpus:g}, but no node has more than {gpus:g} GPUs"
        cpus = max((node.get("CPU", 0) for node in nodes if node.get("GPU", 0) >= self.gpus), default=0)
        return f"resources.cpus: a trial asks for {self.cpus:g}, but no node has more than {cpus:g} CPUs"


def _times_it_fits(share: float, whole: float) -> int:
    return math.floor(whole / share + 1e-6)


def cluster_address(address: str | None) -> str | None:
    """The cluster to join, or None for an embedded Ray."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address in (None, "", "local") else address


def require_head(address: str | None) -> None:
    """Refuse within seconds an address at which no head listens. Ray would keep trying for minutes."""
    address = cluster_address(address)
    if address is None or address == "auto":
        return
    if "://" in address:
        raise InfraError(
            f"--address: {address} is not a head's address. Give HOST:PORT, or `auto` on a node of the cluster. "
            "From outside the cluster, use `eegsweep submit`."
        )
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise cannot_join(address, "it is not HOST:PORT")
    # The probe runs in a thread, because a DNS lookup has no timeout.
    faults: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    threading.Thread(target=lambda: faults.put(_probe(host.strip("[]"), int(port))), daemon=True).start()
    try:
        fault = faults.get(timeout=_PROBE_SECONDS)
    except queue.Empty:
        fault = f"nothing answered within {_PROBE_SECONDS} seconds"
    if fault:
        raise cannot_join(address, fault)


def _probe(host: str, port: int) -> str | None:
    """The reason why this is not a head's port, or None if it may be one."""
    try:
        with socket.create_connection((host, port), 2 * _PROBE_SECONDS) as link:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
                return None  # A head that uses TLS does not answer plain text.
            link.sendall(_HTTP2_GREETING)
            with link.makefile("rb") as stream:
                answer = stream.read(5)
    except (OSError, UnicodeError) as error:
        return str(error)
    if answer == b"HTTP/":
        return "a web server answers there, perhaps the dashboard"
    if answer[3:4] != _SETTINGS_FRAME:
        return "another program answers there"
    return None


def cannot_join(address: str, cause: str) -> InfraError:
    return InfraError(
        f"Cannot join the Ray cluster at {address}: {cause}. Check the address (the head's port is 6379 by default), "
        "and run on one of its nodes; from elsewhere use `eegsweep submit`."
    )


def cannot_start(error: Exception) -> InfraError:
    cause = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".") or type(error).__name__
    if isinstance(error, TimeoutError) or any(words in str(error).lower() for words in _TIMED_OUT):
        return InfraError(
            f"Ray did not start in time ({cause}). This happens when the machine is overloaded or short of memory. "
            "Run the same command again when it is less busy. No finished work is lost."
        )
    return InfraError(
        f"Ray could not start on this machine: {cause}. Check that the temporary folder is writable and has free "
        "space, or name another one with RAY_TMPDIR. Ray's logs are in its subfolder ray/session_latest/logs."
    )


def usable_cores() -> int:
    """The number of cores that this process may use. Under SLURM that can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
