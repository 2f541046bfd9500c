"""What a worker needs, and where it should run. Importing this does not import Ray."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from infra.errors import InfraError


@dataclass(frozen=True)
class Request:
    cpus: float
    gpus: float

    def slots(self, node: Mapping[str, float]) -> int:
        """How many such workers a node with these resources can hold."""
        by_cpu = math.floor(node.get("CPU", 0) / self.cpus + 1e-6)
        if not self.gpus:
            return by_cpu
        cards = node.get("GPU", 0)
        return min(by_cpu, int(cards * math.floor(1 / self.gpus + 1e-6) if self.gpus < 1 else cards // self.gpus))

    def require(self, nodes: Sequence[Mapping[str, float]]) -> None:
        """Ray would wait for ever on a request that no node can meet."""
        if any(map(self.slots, nodes)):
            return
        gpus = max((node.get("GPU", 0) for node in nodes), default=0)
        cpus = max((node.get("CPU", 0) for node in nodes if node.get("GPU", 0) >= self.gpus), default=0)
        key, wanted, most = (
            ("gpus", self.gpus, f"{gpus:g} GPUs") if self.gpus > gpus else ("cpus", self.cpus, f"{cpus:g} CPUs")
        )
        raise InfraError(
            f"resources.{key}: a trial asks for {wanted:g}, but no node has more than {most}. Lower it, join a "
            "cluster that has them with --address, or set resources.wait_for_nodes if your cluster grows on demand."
        )


def cluster_address(address: str | None) -> str | None:
    """The cluster to join, or None for an embedded Ray."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address in (None, "", "local") else address
