"""The Ray Tune actor that runs orders, one after another."""

from collections.abc import Iterator
from typing import Any

import ray
from ray import tune

from infra.environment import hide_gpus
from infra.orders import ASKED_TO_STOP, SIGTERM, ReplaceWorker, Update
from infra.ranks import Placed, Ranks


class Worker(tune.Trainable):
    """Each step returns one result of the order. For an order of several processes it relays those of the ranks."""

    def setup(self, config: dict[str, Any], shared: Any = None) -> None:
        self._work, self._context = shared
        self._ranks: Ranks | None = None
        self._must_be_replaced = False
        SIGTERM.handle()
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._results = self._run(new_config["order"], new_config["request"], new_config["nodes"])
        self._introduced = False
        return True

    def step(self) -> dict[str, Any]:
        result = next(self._results, None)
        SIGTERM.has_unsaved_work = isinstance(result, Update)
        if result is None and (self._must_be_replaced or SIGTERM.received):
            raise RuntimeError("This worker must be replaced.")
        if result is None:
            return {"done": True}
        if isinstance(result, Placed):
            return {"placed": result}
        self._must_be_replaced |= isinstance(result, ReplaceWorker)
        if self._introduced:
            return {"payload": result}
        # The first result brings the handle with which the driver stops the worker, or kills it if it hangs.
        self._introduced = True
        return {"payload": result, "actor": ray.get_runtime_context().current_actor}

    def ask_to_stop(self) -> None:
        ASKED_TO_STOP.set()

    def cleanup(self) -> None:
        if self._ranks:
            self._ranks.close()

    def _run(self, order: bytes, request: Any, nodes: dict[str, str]) -> Iterator[Any]:
        if request.devices == 1:
            if not request.gpus:
                hide_gpus()
            yield from self._work(self._context, ray.cloudpickle.loads(order), request)
            return
        if not (self._ranks and self._ranks.nodes == nodes and self._ranks.are_alive):
            self.cleanup()
            self._ranks = Ranks(self._work, self._context, request, nodes)
        yield from self._ranks.results(order)
