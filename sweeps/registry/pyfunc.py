"""A promoted model as MLflow loads and serves it. Registered models name this module, so it must not move."""

import logging
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datamodules.errors import DataError
from datamodules.readers import signal_from_array
from datamodules.records import Recording
from infra.source import write_wheel
from sweeps.inference.bundle import Bundle
from sweeps.inference.model import Answer, Model
from sweeps.registry.requirements import requirements_of
from sweeps.scoring.units import decide
from sweeps.version import __version__

log = logging.getLogger("eegsweep")


class _Served:
    def __init__(self, bundle: Bundle) -> None:
        self._model = Model(bundle)

    def predict(self, model_input: Any, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The input is microvolts, with a column for each channel. Paths are refused, to protect the server's files."""
        from mlflow.exceptions import MlflowException

        try:
            answer = self._answer(model_input, float((params or {}).get("sfreq") or 0))
        except DataError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None
        for warning in answer.warnings:
            log.warning("%s", warning)
        return self._table(answer).assign(warnings=" ".join(answer.warnings))

    def _answer(self, frame: Any, sfreq: float) -> Answer:
        if not 0 < sfreq < np.inf:
            raise DataError('The sampling rate is needed. Pass it in Hz, as in params={"sfreq": 256}.')
        if (
            not isinstance(frame, pd.DataFrame)
            or frame.empty
            or not all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
        ):
            raise DataError("The input must be a data frame of microvolts, with one numeric column for each channel.")
        signal = signal_from_array(frame.to_numpy(np.float32).T, list(map(str, frame.columns)), sfreq)
        return self._model.answer(signal, Recording(path=Path(), subject=""), "The input")

    def _table(self, answer: Answer) -> pd.DataFrame:
        classes = np.array(self._model.about.classes)

        def rows(probabilities: np.ndarray, labels: Any, **where: Any) -> pd.DataFrame:
            return pd.DataFrame(
                {**where, "label": labels} | {f"p_{c}": probabilities[:, at] for at, c in enumerate(classes)}
            )

        if answer.grades:
            tables = [
                rows(
                    np.c_[1 - g.p_good, g.p_good],
                    classes[g.good.astype(int)],
                    channel=g.channel,
                    start_seconds=g.start_seconds,
                )
                for g in answer.grades
            ]
            return pd.concat(tables, ignore_index=True)
        if answer.windows:
            starts, probabilities = (column[answer.windows.kept] for column in answer.windows)
            return rows(probabilities, classes[decide(probabilities, self._model.threshold)], start_seconds=starts)
        return pd.DataFrame([answer.statement.row()])


def _load_pyfunc(path: str) -> _Served:
    return _Served(Bundle.load(Path(path)))


def save(bundle_folder: Path, folder: Path, metadata: dict[str, Any], requirements: list[str] | None = None) -> None:
    from mlflow.models import Model as MlflowModel
    from mlflow.models import ModelSignature
    from mlflow.pyfunc import save_model
    from mlflow.types import ParamSchema, ParamSpec

    # An input schema would demand exact column names, whereas eegsweep matches channels in any spelling.
    signature = ModelSignature(params=ParamSchema([ParamSpec("sfreq", "double", 0.0)]))
    requirements = requirements or requirements_of(Bundle.load(bundle_folder))
    # MLflow asks for an input example, which here would be a patient's EEG.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*input example was not provided")
        save_model(
            str(folder),
            loader_module=__name__,
            data_path=str(bundle_folder),
            mlflow_model=MlflowModel(),
            signature=signature,
            pip_requirements=requirements,
            metadata=metadata,
        )
    write_wheel(folder, __version__)
