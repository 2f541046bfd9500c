"""Find a finished fold in any sweep of the workspace, by a hash of everything that determines its result."""

import hashlib
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path

from datamodules.preparation.cache import key_of
from eegsweep_settings import user_code, user_files
from infra import source
from sweeps.ledger.fits import Fit, FoldDone, encode_fold, read_info, read_predictions
from sweeps.ledger.plan import Plan
from sweeps.spec.config import Config
from sweeps.spec.loading import references_in

_PACKAGES = ("eegsweep", "torch", "pytorch-lightning", "numpy", "scipy", "scikit-learn", "mne")


class EarlierFolds:
    def __init__(self, plan: Plan, folder: Path) -> None:
        """`folder` is the sweep's own, beside those of the others."""
        self._plan, self._folder = plan, folder

    def fingerprint(self, config: Config) -> str | None:
        """A hash that is equal whenever a fold would give the same result, or None if that cannot be known."""
        plan = self._plan
        kinds = references_in([config.model, config.train])
        if not all(user_code.travels(kind, plan.code) for kind in kinds):
            return None  # The code of an installed class can change without our noticing.
        kinds |= references_in([plan.spec.data, config.features])
        users = (
            [user_code.needed_by(kind, plan.code) for kind in sorted(kinds)],
            user_files.entries(plan.code, [config.model, config.train]),
            {name: version(name) for name in user_code.distributions_for(kinds, plan.code)},
        )
        return key_of(self._of_the_sweep, config, plan.pipeline(config), plan.needs_validation(config), users)

    def find(self, config: Config, fit: Fit) -> FoldDone | None:
        """An independent copy of a matching fold, which names the sweep that it came from."""
        wanted = self.fingerprint(config)
        if wanted is None or not self._plan.spec.resources.reuse_folds:
            return None
        for path in sorted(self._folder.parent.glob(f"*/folds/{config.key}/{fit.name}.parquet")):
            try:
                info = read_info(path)
                if info.fingerprint == wanted:
                    info = info.model_copy(update={"reused_from": info.reused_from or path.parents[2].name})
                    return FoldDone(fit, info, encode_fold(read_predictions([path]), info))
            except (OSError, ValueError):
                continue  # It is damaged, or its sweep is being deleted.
        return None

    @cached_property
    def _of_the_sweep(self) -> str:
        plan, spec = self._plan, self._plan.spec
        recordings = [
            (checked.id, checked.identity(), checked.person, checked.original, checked.recording.site)
            for checked in plan.cohort.recordings
        ]
        request = spec.resources.request()
        return key_of(
            recordings,
            plan.cohort.people_in_order if spec.validation.split == "order" else None,
            plan.cohort.model_dump(include={"task", "classes", "background"}),
            spec.validation.model_dump(exclude={"repeats"}),  # More repeats only add folds.
            (plan.outer, plan.unit, plan.measured, spec.seed, spec.decision.model_dump(exclude={"calibrate"})),
            (request.cpus, request.gpus > 0, request.devices),  # Even the count of threads changes the last digits.
            (_own_code(), [plan.versions.get(name) for name in _PACKAGES]),
            _digest(sorted(self._folder.glob("screener/**/*.*"))),
        )


@cache
def _own_code() -> str:
    """The content of every module, wherever it lies. A version number alone would miss an edited checkout."""
    return key_of(sorted(hashlib.sha256(file.read_bytes()).hexdigest() for file in source.modules()))


def _digest(files: list[Path]) -> str:
    return key_of([hashlib.sha256(file.read_bytes()).hexdigest() for file in files])
