"""Reach MLflow: the server that `MLFLOW_TRACKING_URI` names, or the workspace's own store."""

import logging
import os
import re
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from filelock import FileLock

from infra.errors import InfraError
from infra.files import write_atomic
from infra.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_PATIENCE_SECONDS = 30.0
_BUSY_CODES = ("REQUEST_LIMIT_EXCEEDED", "RESOURCE_EXHAUSTED", "TEMPORARILY_UNAVAILABLE")
_BUSY_STATUS = re.compile(r"\b(?:429|502|503|504) (?:error|!=|Client Error|Server Error)")
_REFUSAL_CODES = ("BAD_REQUEST", "INVALID_PARAMETER_VALUE", "INVALID_STATE", "RESOURCE_DOES_NOT_EXIST")


@dataclass(frozen=True)
class Store:
    workspace: Workspace
    uri: str

    @classmethod
    def of(cls, workspace: Workspace) -> "Store":
        return cls(workspace, os.environ.get("MLFLOW_TRACKING_URI") or cls._default(workspace))

    @classmethod
    def own(cls, workspace: Workspace) -> "Store":
        """The workspace's own store, even if a server is named."""
        return cls(workspace, cls._default(workspace))

    @staticmethod
    def _default(workspace: Workspace) -> str:
        path = (workspace.root / "mlflow.db").as_posix()
        if "%" in path or "?" in path:  # SQLAlchemy would read these as parts of a URL.
            from sqlalchemy import URL

            return URL.create("sqlite", database=path).render_as_string()
        return f"sqlite:///{path}"

    @property
    def is_default(self) -> bool:
        return self.uri == self._default(self.workspace)

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://", "databricks"))

    @property
    def artifacts(self) -> Path | None:
        """Where new experiments keep their files. A server decides for itself."""
        return None if self.is_server else self.workspace.root / "artifacts"

    @property
    def ui_address(self) -> str | None:
        """The address of a server's own UI, without any login."""
        if not self.uri.startswith(("http://", "https://")):
            return None
        return re.sub(r"(?<=://)[^/\s]*@", "", self.uri).rstrip("/")

    def __str__(self) -> str:
        return without_passwords(self.uri)

    def client(self) -> "MlflowClient":
        from mlflow import MlflowClient

        if self.is_server:
            return MlflowClient(self.uri, self.uri)
        # MLflow logs a traceback for each error that it raises. eegsweep reports those errors in plain words.
        logging.getLogger("mlflow.store.db.utils").disabled = True
        if self.exists and not self.workspace.is_writable:
            return MlflowClient(self.uri, self.uri)
        self.workspace.create()
        # The first client migrates the database, and MLflow takes no lock for that.
        with FileLock(self.workspace.root / "mlflow.lock"):
            if self.is_default:
                self._create_whole()
                self.workspace.repair_paths()
            return MlflowClient(self.uri, self.uri)

    @property
    def exists(self) -> bool:
        return not self.is_default or (self.workspace.root / "mlflow.db").exists()

    def require(self) -> None:
        """For commands that only read: a mistyped workspace should not become an empty store."""
        if not self.exists:
            raise InfraError(f"Nothing has been run in {self.workspace.root}. Check --workspace, or run a sweep first.")

    def check(self) -> None:
        """Make a real call, because a server's /health passes even if the login or the host name is wrong."""
        with self.reaching():
            patiently(self.client().search_experiments, max_results=1)

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turn MLflow's errors into an error that says what to check."""
        from mlflow.exceptions import MlflowException
        from requests import RequestException
        from sqlalchemy.exc import SQLAlchemyError

        try:
            yield
        except (MlflowException, RequestException, SQLAlchemyError) as error:
            if self.is_default and "database or disk is full" in str(error):
                raise InfraError(f"The disk of the workspace {self.workspace.root} is full. Free some space.") from None
            if self.is_default and "readonly database" in str(error):
                raise InfraError(f"The workspace {self.workspace.root} is read-only.") from None
            raise InfraError(
                f"MLflow at {self} failed: {cause_of(error)}\nCheck that it is running. Then check "
                "MLFLOW_TRACKING_URI, the login (MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD) and the "
                "server's --allowed-hosts."
            ) from None

    def _create_whole(self) -> None:
        """Migrate in memory. It is faster, and an interrupted migration on disk would leave an unusable store."""
        from mlflow.db import commands

        database = self.workspace.root / "mlflow.db"
        if database.exists():
            return
        name = f"file:{uuid.uuid4().hex}?mode=memory&cache=shared"
        with closing(sqlite3.connect(name, uri=True)) as memory:
            commands.main(["upgrade", f"sqlite:///{name}&uri=true"], standalone_mode=False)
            write_atomic(database, memory.serialize())


def patiently(call: Callable[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
    """Repeat a call while the server says that it is busy. The call must be safe to make twice."""
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.05
    while True:
        try:
            return call(*args, **kwargs)
        except Exception as error:
            if not is_busy(error) or time.monotonic() > deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 2.0)


def is_busy(error: Exception) -> bool:
    """Whether the server, or a proxy in front of it, asked to be called again later."""
    if getattr(error, "error_code", None) in _BUSY_CODES:
        return True
    # If MLflow's own retries ran out, or a file was being sent, the status is only in the error's text.
    return not is_refusal(error) and bool(_BUSY_STATUS.search(str(error)))


def is_refusal(error: Exception) -> bool:
    """Whether MLflow understood the call, and will answer the same however often it is made."""
    return getattr(error, "error_code", None) in _REFUSAL_CODES


def cause_of(error: Exception) -> str:
    return without_passwords(" ".join(str(error).split()))[:300]


def without_passwords(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "***@", text)
