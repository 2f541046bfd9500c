"""One training of a configuration, and the file in which the ledger keeps its result."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from pydantic import ConfigDict

from datamodules.cohort.folds import FoldName
from datamodules.records import Frozen
from eegsweep_settings import later_setting
from sweeps.spec.config import Config

_INFO = b"eegsweep"


class Fit(NamedTuple):
    """One training: on a numbered fold, against the holdout, or on all subjects."""

    fold: FoldName
    epochs: int | None = None
    """Set for a rung of successive halving, which pauses the fold's training after this many epochs."""
    steps: int | None = None
    """The same in optimizer steps, for a trial that sets `train.steps`."""

    @classmethod
    def rung_of(cls, config: Config, length: int) -> "Fit":
        """The rung of that length, which is counted in steps if the configuration's training is, and else in epochs."""
        return cls(0, steps=length) if config.train["steps"] else cls(0, epochs=length)

    @property
    def rung(self) -> int | None:
        """The length of a rung. It is None for a training that runs to its end."""
        return self.epochs or self.steps

    @property
    def name(self) -> str:
        if self.rung:
            return f"rung-{self.rung}-steps" if self.steps else f"rung-{self.rung}"
        return f"fold-{self.fold}" if isinstance(self.fold, int) else self.fold


class FoldInfo(Frozen):
    # A curve has NaN for an epoch in which nothing was logged to it.
    model_config = ConfigDict(allow_inf_nan=True, ser_json_inf_nan="constants")

    split: dict[str, list[str]]
    metrics: dict[str, float]
    curves: dict[str, list[float]]
    loss_by_step: dict[int, float] = later_setting({})
    own_hooks: tuple[str, ...] | None = None
    """The training hooks that a user's LightningModule defined itself. Earlier releases did not record them."""
    best_epoch: int
    threshold: float | None
    dropped: dict[str, dict[str, int]]
    """Of the whole cohort, by label: `windows` in all, and those dropped by `amplitude` and by `screener`."""
    started_at: float
    first_step_at: float
    ended_at: float
    device: str
    node: str
    cuda_visible_devices: str | None
    fingerprint: str | None = None
    """Of all that shaped the fold, by which a later sweep finds it."""
    reused_from: str | None = None
    """The sweep that trained it, where that is another."""


class Probe(NamedTuple):
    """Some windows as a model takes them, and its predictions for them."""

    windows: NDArray[np.float32]
    predictions: NDArray[np.float32]


@dataclass(frozen=True)
class FoldDone:
    fit: Fit
    info: FoldInfo
    parquet: bytes
    weights: bytes | None = None
    probe: Probe | None = None
    """Like the weights, it comes with a refit only."""


def encode_fold(predictions: pd.DataFrame, info: FoldInfo) -> bytes:
    """One file for both, so that a fold is in the ledger whole or not at all."""
    table = pa.Table.from_pandas(predictions, preserve_index=False, nthreads=1)
    stream = io.BytesIO()
    pq.write_table(table.replace_schema_metadata({_INFO: info.model_dump_json()}), stream, write_page_checksum=True)
    return stream.getvalue()


def read_info(path: Path) -> FoldInfo:
    return FoldInfo.model_validate_json(pq.read_metadata(path).metadata[_INFO])


def read_predictions(paths: list[Path]) -> pd.DataFrame:
    tables = []
    for path in paths:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            tables.append(file.read(use_threads=False))
    return pa.concat_tables(tables).to_pandas(use_threads=False)
