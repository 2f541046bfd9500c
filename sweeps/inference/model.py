"""A promoted model's answer for one signal."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from datamodules.channels import canonical
from datamodules.cohort import checks
from datamodules.cohort.reading import read_signal
from datamodules.errors import DataError
from datamodules.preparation.streaming import Streamer
from datamodules.readers.signal import Signal
from datamodules.records import Recording
from datamodules.user_function import UserFunction
from infra.resources import usable_cores
from sweeps.inference.bundle import Bundle
from sweeps.inference.network import Network, Scored
from sweeps.inference.screening import Grades, Screener
from sweeps.scoring.units import Floats
from sweeps.tasks import TASKS
from sweeps.tasks.base import Statement

Item = TypeVar("Item")
Result = TypeVar("Result")
_FAR = 3.0
_MOST_THREADS = 8  # Each holds a recording.


@dataclass(frozen=True)
class Answer:
    statement: Statement
    outputs: Floats
    warnings: list[str]
    windows: Scored | None = None
    """The outputs for every window, if the model finds events in time."""
    grades: list[Grades] = field(default_factory=list)


class Model:
    def __init__(self, bundle: Bundle, threshold: float | None = None) -> None:
        self.about = about = bundle.description
        if threshold is not None and (len(about.classes) != 2 or not 0 <= threshold <= 1):
            raise DataError(
                f"--threshold: it must be between 0 and 1, and the model must have two classes. The value is "
                f"{threshold:g}, and this model has {len(about.classes) or 'no'} classes."
            )
        chosen = about.stated_threshold() if threshold is None else threshold
        self.threshold = np.nan if chosen is None else chosen
        self._networks = [Network(bundle, index) for index in range(len(about.members))]
        self._screen = Screener(bundle.screener) if bundle.screener else None
        self.pipeline = self._networks[0].pipeline
        self.task = TASKS[about.task]
        self._grader = Screener(bundle, threshold) if about.grades_channels else None

    def answer(self, signal: Signal, recording: Recording, name: str) -> Answer:
        """`name` stands for the signal in errors and warnings."""
        wanted = () if self._grader else self.about.channels
        reading = read_signal(signal, recording, channels=wanted)
        recording, channels = reading.marked(recording), wanted or reading.eeg_channels
        windowings = [network.pipeline.windowing for network in self._networks]
        seconds = max(windowing.clip_seconds or windowing.window_seconds for windowing in windowings)
        faults = dict.fromkeys(
            fault
            for conditioning in (network.pipeline.conditioning for network in self._networks)
            for fault in checks.faults(
                reading,
                channels if self._grader else conditioning.channels,
                allow_missing=conditioning.allow_missing,
                interpolate=conditioning.interpolate,
                seconds=seconds,
            )
        )
        if faults:
            # The checks suggest changes to a spec. A promoted model cannot be changed, so that advice is cut off.
            needs = f"The model needs {seconds:g} s or more of {'EEG' if self._grader else ', '.join(channels)}."
            raise DataError(" ".join([*(f"{name} {fault.split('. ')[0]}." for fault in faults), needs]))
        for network in self._networks:
            network.pipeline.check_rate(signal.sfreq, name)
        warnings = [
            *(problem if Path(name).name in problem else f"{name}: {problem}" for problem in signal.problems),
            *(
                f"{name} {doubt.split('. ')[0]}."
                for doubt in checks.doubts(reading, channels, interpolate=self.about.interpolates)
            ),
        ]
        amplitude, (low, high) = checks.amplitude_uv(reading, channels), self.about.amplitude_uv
        if not low / _FAR <= amplitude <= high * _FAR:
            warnings.append(
                f"{name} lies far from the training data: its amplitude is {amplitude:.3g} µV, against {low:.3g} to "
                f"{high:.3g} µV in training. Check its unit before you trust the answer."
            )
        if self._grader:
            return self._graded(self._grader.grade(signal, recording, list(map(canonical, channels))), warnings)
        streamer = Streamer(signal, recording, self._screen)
        try:
            scored = [network.score(streamer) for network in self._networks]
        except DataError as error:
            raise DataError(f"{name}: {error}") from error
        if not all(one.kept.any() for one in scored):
            raise DataError(f"{name} has no window left after the model's rejection of artifacts. Check its unit.")
        if dropped := int((~scored[0].kept).sum()):
            warnings.append(f"{name}: {dropped} of {len(scored[0].kept)} windows were dropped as artifacts.")
        about = self.about
        overall = about.calibrated(self.task.combined([one.outputs[one.kept] for one in scored], about.vote))
        windows = Scored(scored[0].start_seconds, about.calibrated(scored[0].outputs))
        in_time = self.task.marked_in_time(about) is not None
        return Answer(
            self.task.statement(about, overall, self.threshold), overall, warnings, windows if in_time else None
        )

    def on_each(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator["Future[Result]"]:
        """Do `work`, which calls `answer`, for each item on the machine's cores. The results come in order."""
        # Filters and transforms release Python's lock. The user's own code may not be thread-safe.
        runs_own_code = any(isinstance(one.pipeline.feature, UserFunction) for one in self._networks)
        threads = 1 if runs_own_code else min(usable_cores(), _MOST_THREADS, len(items) or 1)
        pool, waiting = ThreadPoolExecutor(threads), deque["Future[Result]"]()
        try:
            with threadpool_limits(1 if threads > 1 else None, "blas"):
                for item in items:
                    waiting.append(pool.submit(work, item))
                    if len(waiting) > 2 * threads:
                        yield waiting.popleft()
                yield from waiting
        finally:
            pool.shutdown(cancel_futures=True)

    def _graded(self, grades: Sequence[Grades], warnings: list[str]) -> Answer:
        """A screener's answer for a whole recording is the shares of its epochs that were rejected and accepted."""
        good = float(np.concatenate([one.good for one in grades]).mean())
        shares = np.array([1 - good, good])
        return Answer(self.task.statement(self.about, shares, 0.5), shares, warnings, grades=list(grades))
