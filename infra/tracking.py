"""Reach MLflow: the server that `MLFLOW_TRACKING_URI` names, or the workspace's own store."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from infra.errors import InfraError
from infra.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient


@dataclass(frozen=True)
class Store:
    workspace: Workspace
    uri: str

    @classmethod
    def of(cls, workspace: Workspace) -> "Store":
        return cls(workspace, os.environ.get("MLFLOW_TRACKING_URI") or cls._default(workspace))

    @staticmethod
    def _default(workspace: Workspace) -> str:
        return f"sqlite:///{(workspace.root / 'mlflow.db').as_posix()}"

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

    def __str__(self) -> str:
        return without_passwords(self.uri)

    def client(self) -> "MlflowClient":
        from mlflow import MlflowClient

        if self.is_server:
            return MlflowClient(self.uri, self.uri)
        self.workspace.create()
        # The first client migrates the database, and MLflow takes no lock for that.
        with FileLock(self.workspace.root / "mlflow.lock"):
            if self.is_default:
                self._create_whole()
            return MlflowClient(self.uri, self.uri)

    @property
    def exists(self) -> bool:
        return not self.is_default or (self.workspace.root / "mlflow.db").exists()

    def require(self) -> None:
        """For commands that only read: a mistyped workspace should not become an empty store."""
        if not self.exists:
            raise InfraError(f"Nothing has been run in {self.workspace.root}. Check --workspace, or run a sweep first.")

    def check(self) -> None:
        """Make a real call: a server's /health passes where the login or the host name would not."""
        with self.reaching():
            self.client().search_experiments(max_results=1)

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turn MLflow's errors into one that says what to check."""
        from mlflow.exceptions import MlflowException
        from sqlalchemy.exc import SQLAlchemyError

        try:
            yield
        except (MlflowException, SQLAlchemyError) as error:
            cause = without_passwords(" ".join(str(error).split()))[:300]
            raise InfraError(
                f"MLflow at {self} failed: {cause}\nCheck that it is up, MLFLOW_TRACKING_URI, the login "
                "(MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD) and the server's --allowed-hosts."
            ) from None

    def _create_whole(self) -> None:
        """Migrate under another name: a store whose first migration was cut short cannot be opened again."""
        from mlflow.store.db.utils import _initialize_tables
        from sqlalchemy import create_engine, event

        database = self.workspace.root / "mlflow.db"
        if database.exists():
            return
        partial = database.with_name(".mlflow.db.partial")
        partial.unlink(missing_ok=True)
        engine = create_engine(f"sqlite:///{partial.as_posix()}")
        event.listen(
            engine, "connect", lambda link, _: link.executescript("PRAGMA synchronous=0; PRAGMA journal_mode=0")
        )
        _initialize_tables(engine)
        engine.dispose()
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        partial.replace(database)


def without_passwords(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "***@", text)
