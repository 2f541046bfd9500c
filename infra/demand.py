"""Show an autoscaler how many more workers a run could use."""

import time

import ray
from ray.util.placement_group import PlacementGroup

from infra.resources import Request

_MOST_GROUPS = 256
_PAUSE_SECONDS = 10.0


class Demand:
    """Pending placement groups that are never used. An autoscaler adds nodes for all of them at once.

    Waiting trials would serve too, but an adaptive sampler would have to propose them before it has any result.
    `ray.autoscaler.sdk.request_resources` would overwrite other programs' requests, and would outlive a killed driver.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._groups: list[PlacementGroup] = []
        self._paused_until = 0.0

    def ask_for(self, workers: int, nodes: dict[str, str]) -> None:
        """Call this regularly. `nodes` is a label selector."""
        if self._any_is_placed():
            # Real work should get those resources, so the other groups must not queue for them either.
            self.withdraw()
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
        if time.monotonic() < self._paused_until:
            return
        self.withdraw(keep=workers)
        bundles = self._request.bundles()
        while len(self._groups) < min(workers, _MOST_GROUPS):
            self._groups.append(ray.util.placement_group(bundles, bundle_label_selector=[nodes] * len(bundles)))

    def withdraw(self, keep: int = 0) -> None:
        while len(self._groups) > keep:
            ray.util.remove_placement_group(self._groups.pop())

    def _any_is_placed(self) -> bool:
        return any(ray.util.placement_group_table(group)["state"] == "CREATED" for group in self._groups)
