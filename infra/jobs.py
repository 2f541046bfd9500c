"""Submit a command to a cluster's head through the Ray Jobs API, and monitor or stop it from another machine."""

import os
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, cast

import requests
from ray.exceptions import AuthenticationError

from infra.errors import InfraError
from infra.ray_private import job_client
from infra.source import code_environment
from infra.tracking import without_passwords

State = Literal["pending", "running", "succeeded", "failed", "stopped"]
_LOCAL_HEAD = "http://127.0.0.1:8265"
_CONNECT_SECONDS, _GREETING_SECONDS, _ANSWER_SECONDS = 5, 15, 120
_POLL_SECONDS = 1.0
_STOP_SECONDS = 60  # Ray's default of 3 s would kill a driver while it saves its folds and closes its runs.


@dataclass(frozen=True)
class JobState:
    id: str
    name: str
    state: State
    exit_code: int | None
    started_at: float | None
    ended_at: float | None
    cause: str | None
    """Why Ray could not run the command, or lost it. The command's own output is in the job's log."""

    @property
    def ended(self) -> bool:
        return self.state not in ("pending", "running")


def _timeout_of(endpoint: str) -> tuple[float, float]:
    if endpoint == "/api/version":
        return _CONNECT_SECONDS, _GREETING_SECONDS
    return _CONNECT_SECONDS, _ANSWER_SECONDS


class Jobs:
    def __init__(self, address: str | None) -> None:
        self.url = _url(address)
        with self._reaching():
            self._client = job_client(self.url, _timeout_of)

    def __str__(self) -> str:
        return without_passwords(self.url)

    def submit(self, name: str, command: str, files: Mapping[str, str]) -> str:
        """Run a command on the head, in a folder that holds `files`. Only they and eegsweep's source are sent."""
        job = f"eegsweep-{uuid.uuid4().hex[:10]}"
        with tempfile.TemporaryDirectory() as scratch, self._reaching():
            folder = Path(scratch, "job")
            folder.mkdir()
            for file, text in files.items():
                (folder / file).write_text(text, encoding="utf-8")
            environment = code_environment(Path(scratch, "source")) | {
                "working_dir": str(folder),
                "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS)},
            }
            self._client.submit_job(
                entrypoint=f"exec {command}", submission_id=job, runtime_env=environment, metadata={"name": name}
            )
        return job

    def state(self, job: str) -> JobState:
        with self._reaching(job):
            info = self._client.get_job_info(job)
        state = cast(State, info.status.value.lower())
        return JobState(
            id=job,
            name=(info.metadata or {}).get("name", ""),
            state=state,
            exit_code=info.driver_exit_code,
            started_at=info.start_time / 1000 if info.start_time else None,
            ended_at=info.end_time / 1000 if info.end_time else None,
            cause=info.message if state == "failed" and info.driver_exit_code is None else None,
        )

    def logs(self, job: str) -> str:
        with self._reaching(job):
            return str(self._client.get_job_logs(job))

    def follow(self, job: str) -> Iterator[str]:
        """The log, piece by piece, until the job ends."""
        shown = 0
        while True:
            ended = self.state(job).ended  # Read first, so that the last lines are never missed.
            text = self.logs(job)
            yield text[shown:]
            shown = max(shown, len(text))
            if ended:
                return
            time.sleep(_POLL_SECONDS)

    def stop(self, job: str) -> JobState:
        """Send SIGTERM, and wait until the job has ended."""
        with self._reaching(job):
            self._client.stop_job(job)
        deadline = time.monotonic() + _STOP_SECONDS + _ANSWER_SECONDS
        while not (found := self.state(job)).ended:
            if time.monotonic() > deadline:
                raise InfraError(f"{job} was told to stop, but is still {found.state}. Check the head at {self}.")
            time.sleep(_POLL_SECONDS)
        return found

    @contextmanager
    def _reaching(self, job: str | None = None) -> Iterator[None]:
        try:
            yield
        except AuthenticationError:
            raise InfraError(
                f"The Ray cluster at {self} needs its token, and this one is missing or wrong. Set RAY_AUTH_TOKEN, or "
                "RAY_AUTH_TOKEN_PATH, to the one that its nodes were started with."
            ) from None
        except (ConnectionError, requests.RequestException, RuntimeError, KeyError, ValueError) as error:
            if job and "status code 404" in str(error):
                raise InfraError(
                    f"The cluster at {self} has no job {job}. Check the id; a head forgets its jobs when it restarts."
                ) from None
            cause = without_passwords(" ".join(str(error).split()))[:200]
            raise InfraError(
                f"No Ray Jobs API answers at {self}: {cause}\nGive --address the URL of the head's dashboard, on port "
                "8265 by default, and check the tunnel to it."
            ) from None


def _url(address: str | None) -> str:
    # RAY_ADDRESS may name the head's own port instead, for `run`.
    shared = os.environ.get("RAY_ADDRESS", "")
    address = address or os.environ.get("RAY_API_SERVER_ADDRESS") or (shared if "://" in shared else _LOCAL_HEAD)
    if not address.startswith(("http://", "https://")):
        raise InfraError(
            f"--address: {without_passwords(address)} is not the URL of a head's dashboard. Write it as {_LOCAL_HEAD}."
        )
    return address.rstrip("/")
