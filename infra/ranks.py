"""Run orders on a group of Ray Train workers, the ranks, and relay their results to Ray Tune.

Every rank runs the same generator. The ranks advance together from one result to the next, so the driver can stop an
order between two results, as it can on a single worker. They stay for the next order, because they are slow to start.

Results pass through a mailbox actor. `ray.train.report` would need all ranks to report equally often, and a shared
disk for checkpoints. `infra.ray_train` is imported late, so that the mailbox's process does not load PyTorch.
"""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import ray
from ray.util.placement_group import PlacementGroup

from infra.environment import hide_gpus
from infra.orders import ASKED_TO_STOP, SIGTERM, Abort, RankLost, Update
from infra.resources import Request

Work = Callable[[Any, Any, Request], Iterator[Any]]
_RELAY = -1  # The relay's address in the mailbox. A rank's address is its index.
_NEXT_RESULT = b""  # Any other command is a pickled order.
_POLL_SECONDS = 0.5
_SHUTDOWN_SECONDS = 20.0


@dataclass(frozen=True)
class Placed:
    """The ranks have their resources. Removing this placement group ends them at once."""

    group: PlacementGroup


class Ranks:
    """The relay's side. It runs in a Ray Tune worker that reserves no CPU and no GPU."""

    def __init__(self, work: Work, context: Any, request: Request, nodes: dict[str, str]) -> None:
        self.nodes, self._count = nodes, request.devices
        self._mailbox: Any = ray.remote(num_cpus=0)(_Mailbox).remote()
        self._placed: Placed | None = None
        self._run: Future[None] = Future()
        self._stopping = False
        serve = partial(_serve, self._mailbox, work, context, request)
        threading.Thread(target=self._launch, args=(serve, request), name="ray-train", daemon=True).start()

    @property
    def are_alive(self) -> bool:
        removed = self._placed and ray.util.placement_group_table(self._placed.group).get("state") != "CREATED"
        return not (removed or self._run.done())

    def results(self, order: bytes) -> Iterator[Any]:
        """Yield `Placed`, and then rank 0's results. An `Abort` from any rank ends all the ranks."""
        if self._placed is None:
            first = self._receive()[1]
            if not isinstance(first, Placed):
                yield first
                return
            self._placed = first
        yield self._placed
        command = order
        while True:
            for index in range(self._count):
                self._mailbox.send.remote(index, command)
            answers: dict[int, Any] = {}
            while len(answers) < self._count:
                index, result = self._receive()
                if result is None and self._stopping:
                    self._remove_group()
                    if not ASKED_TO_STOP.is_set():
                        yield RankLost("One of the processes that share a fold received SIGTERM.")
                    return
                if isinstance(result, Abort):
                    self.close()  # The other ranks may be waiting for this one, and under NCCL they would not notice.
                    yield result
                    return
                if not isinstance(result, Update):
                    answers[index] = result
                elif index == 0:
                    yield result
            if answers[0] is None:
                return
            yield answers[0]
            command = _NEXT_RESULT

    def close(self) -> None:
        """End the ranks, and give Ray Train time to end its own actors."""
        self._remove_group()
        if self._placed and not ASKED_TO_STOP.is_set():
            wait([self._run], _SHUTDOWN_SECONDS)

    def _remove_group(self) -> None:
        if self._placed:
            ray.util.remove_placement_group(self._placed.group)

    def _launch(self, serve: Callable[[], None], request: Request) -> None:
        try:
            from infra.ray_train import run_on_ranks

            run_on_ranks(lambda: serve(), request, self.nodes)
            self._run.set_result(None)
        except Exception as error:
            self._run.set_exception(error)

    def _receive(self) -> tuple[int, Any]:
        """The next result of any rank, with that rank's index."""
        while True:
            ended = self._run.done()  # Read first, so that a rank's last result is not missed.
            message, self._stopping = ray.get(
                self._mailbox.receive.remote(_RELAY, _POLL_SECONDS, ASKED_TO_STOP.is_set())
            )
            if message:
                return message[0], ray.cloudpickle.loads(message[1])
            if ended and self._placed:
                return 0, RankLost("One of the processes that share a fold died.")
            if ended:
                cause = " ".join(str(self._run.exception()).split())[:500]
                return 0, RankLost(f"Ray Train could not start the processes that share a fold: {cause}")


class _Mailbox:
    """A queue for each address. Every call also passes on whether any process has been asked to stop."""

    def __init__(self) -> None:
        self._queues: defaultdict[int, asyncio.Queue[Any]] = defaultdict(asyncio.Queue)
        self._stopping = False

    async def send(self, address: int, message: Any, stopping: bool = False) -> bool:
        self._stopping |= stopping
        self._queues[address].put_nowait(message)
        return self._stopping

    async def receive(self, address: int, seconds: float | None = None, stopping: bool = False) -> tuple[Any, bool]:
        self._stopping |= stopping
        try:
            async with asyncio.timeout(seconds):
                return await self._queues[address].get(), self._stopping
        except TimeoutError:
            return None, self._stopping


def _serve(mailbox: Any, work: Work, context: Any, request: Request) -> None:
    """A rank's side. It follows the relay's commands until its process is ended."""
    from infra.ray_train import own_gpu_index, own_rank

    index, request = own_rank(), replace(request, gpu_index=own_gpu_index())
    if not request.gpus:
        hide_gpus()

    def send(result: Any) -> None:
        SIGTERM.has_unsaved_work = isinstance(result, Update)
        message = index, ray.cloudpickle.dumps(result)
        if ray.get(mailbox.send.remote(_RELAY, message, ASKED_TO_STOP.is_set())):
            ASKED_TO_STOP.set()

    if index == 0:
        group = ray.util.get_current_placement_group()
        assert group is not None
        send(Placed(group))
    results: Iterator[Any] = iter(())
    while True:
        command, _ = ray.get(mailbox.receive.remote(index))
        if command != _NEXT_RESULT:
            results = work(context, ray.cloudpickle.loads(command), request)
        while isinstance(result := next(results, None), Update):
            send(result)
        send(result)
