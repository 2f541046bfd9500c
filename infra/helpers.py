"""The other processes of a worker's placement group, for work that several do together."""

import socket
import threading
from collections.abc import Callable
from typing import Any

import psutil
import ray
from ray.actor import ActorHandle
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from infra.resources import Request

_DISMISSAL_SECONDS = 15.0


class HelperDied(Exception):
    """Its process or its node is gone."""


class Helpers:
    """Made by the worker in the group's first bundle. Ray ends them when that worker dies."""

    def __init__(self, context: Any, request: Request) -> None:
        group, leader = ray.util.get_current_placement_group(), ray.get_runtime_context().current_actor
        assert group is not None
        actor_class = ray.remote(num_cpus=request.cpus, num_gpus=request.gpus)(_Helper)
        self._actors: list[Any] = [
            actor_class.options(scheduling_strategy=PlacementGroupSchedulingStrategy(group, bundle)).remote(
                context, leader, bundle
            )
            for bundle in range(1, request.devices)
        ]
        self._calls: list[Any] = []

    def start(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Have each call `function(context, its number from 1, *arguments)`.

        A function that has lost touch with the others returns an exception, which ends a leader that hangs.
        """
        self._calls = [actor.call.remote(function, *arguments) for actor in self._actors]

    def answers(self, wait_seconds: float | None = None) -> list[Any]:
        """What those that have ended returned, waiting that long for all."""
        ended, _ = ray.wait(self._calls, num_returns=len(self._calls), timeout=wait_seconds)
        try:
            return list(ray.get(ended))
        except ray.exceptions.RayError as error:
            raise HelperDied(str(error).strip().splitlines()[0]) from None

    def dismiss(self) -> None:
        for actor in self._actors:
            ray.kill(actor)


class _Helper:
    def __init__(self, context: Any, leader: ActorHandle[Any], number: int) -> None:
        self._context, self._leader, self._number = context, leader, number

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        answer = function(self._context, self._number, *arguments)
        if isinstance(answer, Exception):
            # A leader that is well dismisses its helpers when one fails. One that does not has hung.
            watchdog = threading.Timer(_DISMISSAL_SECONDS, ray.kill, [self._leader])
            watchdog.daemon = True
            watchdog.start()
        return answer


def own_address() -> tuple[str, str]:
    """The address by which the cluster knows this node, and its network interface."""
    address = ray.util.get_node_ip_address()
    for interface, entries in psutil.net_if_addrs().items():
        if any(entry.address == address for entry in entries):
            return address, interface
    return address, socket.if_indextoname(1)  # Loopback answers at more addresses than it lists.
