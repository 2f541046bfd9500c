"""Hand out the steps that the ledger lacks, record what comes back, and try again where a worker died."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence

from infra.tuning import Lost
from sweeps.errors import Failed
from sweeps.search.ledger import Ledger
from sweeps.trials.records import Failure, FoldDone, Job, Outcome, Step

log = logging.getLogger("eegsweep")


class Dispatcher:
    """A source of jobs for Ray Tune. A subclass says what a finished step or a failure leads to."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.resources = ledger, ledger.plan.spec.resources
        self._queue: deque[Job] = deque()
        self._wanted: set[str] = set()
        self._deaths: Counter[tuple[str, Step]] = Counter()
        self._warned = False

    def step_done(self, job: Job, fold: FoldDone) -> None:
        raise NotImplementedError

    def job_failed(self, job: Job, failure: Failure) -> None:
        raise NotImplementedError

    def missing(self, key: str, steps: Iterable[Step]) -> tuple[Step, ...]:
        return tuple(step for step in steps if not self.ledger.path(key, step).exists())

    def want(self, job: Job, ways: int = 1) -> None:
        """Queue what the ledger lacks of a job, spread over at most `ways` workers."""
        steps = self.missing(job.key, job.steps)
        self._wanted.add(job.key)
        self._queue += [Job(job.key, job.config, steps[at::ways], job.variant) for at in range(min(ways, len(steps)))]

    def drop(self, key: str) -> None:
        self._wanted.discard(key)
        self._queue = deque(job for job in self._queue if job.key != key)

    def next_job(self, slots: int) -> Job | None:
        return self._queue.popleft() if self._queue else None

    def on_result(self, job: Job, result: Outcome) -> bool:
        if isinstance(result, Failure) and result.fatal:
            raise Failed(result.cause)
        if job.key not in self._wanted:
            return False
        if isinstance(result, Failure):
            self.drop(job.key)
            self.job_failed(job, result)
        elif isinstance(result, FoldDone):
            if self.resources.gpus and result.info.device == "cpu" and not self._warned:
                self._warned = True
                log.warning(
                    "Node %s declares a GPU, but PyTorch finds none there: it trains on its CPU.", result.info.node
                )
            self.ledger.put(job.key, result)
            self.step_done(job, result)
        return job.key in self._wanted and not (isinstance(result, FoldDone) and result.step == job.steps[-1])

    def on_end(self, job: Job, lost: Lost | None) -> None:
        steps = self.missing(job.key, job.steps)
        if not lost or not steps or job.key not in self._wanted:
            return
        self._deaths[job.key, steps[0]] += 1
        deaths = self._deaths[job.key, steps[0]]
        if lost.timed_out:
            cause = f"{steps[0].name} passed its time limit, resources.fold_minutes: {self.resources.fold_minutes:g}."
        elif deaths > self.resources.retries:
            cause = f"Its worker died {deaths} times in {steps[0].name}. It may have run out of memory."
        else:
            log.warning("A worker or its node died. Its fold is tried again.")
            self._queue.appendleft(Job(job.key, job.config, steps, job.variant))
            return
        self.on_result(job, Failure(cause))


class FixedJobs(Dispatcher):
    """Jobs that must all succeed: a holdout, an audit's controls, a refit."""

    def __init__(
        self, ledger: Ledger, jobs: Sequence[Job], on_step: Callable[[Job, FoldDone], object] | None = None
    ) -> None:
        super().__init__(ledger)
        self._on_step = on_step
        for job in jobs:
            self.want(job, self.resources.parallel_folds)

    @property
    def waiting(self) -> int:
        return sum(len(job.steps) for job in self._queue)

    def step_done(self, job: Job, fold: FoldDone) -> None:
        if self._on_step:
            self._on_step(job, fold)

    def job_failed(self, job: Job, failure: Failure) -> None:
        raise Failed(f"Training for {job.variant or job.steps[0].name} failed: {failure.cause}")
