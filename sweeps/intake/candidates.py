"""The models that a starter spec tries, and how it searches them. docs/starter.md has the measurements."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from datamodules.cohort.cohort import Cohort
from datamodules.cohort.targets import TARGETS
from datamodules.features.bands import FIVE_BANDS
from datamodules.readers.labels import parts
from sweeps.errors import Refused
from sweeps.spec.yaml_text import inline

Line = tuple[str, str]
"""A line of YAML, and the comment to write beside it."""

# With more channels than this, the model would be too slow for a first sweep.
_MOST_CNN_CHANNELS, _MOST_PAIRWISE_CHANNELS = 32, 64
_MOST_VALUES_BY_WINDOW = 60_000_000
"""Above this many samples, summed over channels, one covariance matrix per window is too much to fit a model on."""
_MOST_VALUES_IN_BANDS = 500_000_000
"""Above this many samples, the signal filtered into five bands would take more than 10 GB of cache."""
_FEWEST_CONNECTED_CHANNELS, _FEWEST_AVERAGED_CHANNELS = 3, 8
_BELOW_MAINS_HZ, _MARKERS_HZ, _LOWEST_MARKERS_HZ = 45, 40, 15
_SMALL_COHORT_PEOPLE, _BATCH_SIZE, _MOST_STEPS = 150, 32, 5000


@dataclass(frozen=True)
class Candidates:
    """The models that suit a cohort, as lines of a spec."""

    n_chans: int
    rate: float
    bands: list[str]
    window_seconds: float
    people: int
    seconds: float
    values: float
    """The number of samples, summed over all channels."""
    detects_events: bool
    pooled: bool
    """Whether each recording has one label, so that its windows can be averaged."""
    cleaning: dict[str, str]
    """The `data` settings for the models that are meant to generalise to another site."""

    @classmethod
    def of(cls, cohort: Cohort, data: Mapping[str, Any]) -> "Candidates":
        """Choose the candidates for a cohort. No model overrides a setting in `data`, the spec's data section."""
        rate = min(cohort.sfreq, *(checked.sfreq for checked in cohort.recordings))
        bands = [band for band, (_, high_hz) in FIVE_BANDS.items() if high_hz < rate / 2]
        if not bands:
            raise Refused(
                f"The lowest sampling rate among the recordings is {rate:g} Hz, which is too low for any EEG band. "
                "Check that the rate is right, and set it with --sfreq if it is not."
            )
        n_chans, seconds = len(cohort.channels), sum(checked.seconds for checked in cohort.recordings)
        references = {parts(channel)[1] for channel in cohort.channels}  # A bipolar montage has many.
        can_average = n_chans >= _FEWEST_AVERAGED_CHANNELS and len(references) == 1
        cleaning = ({"reference": "average"} if can_average else {}) | {"reject_uv": "auto"}
        return cls(
            n_chans=n_chans,
            rate=rate,
            bands=bands,
            window_seconds=data["window_seconds"],
            people=len({checked.person for checked in cohort.recordings}),
            seconds=seconds,
            values=seconds * cohort.sfreq * n_chans,
            detects_events=not TARGETS[cohort.task].describe_recordings,
            pooled=cohort.one_label_a_recording,
            cleaning={key: value for key, value in cleaning.items() if key not in data},
        )

    def learning_lines(self) -> list[Line]:
        """Return the lines of the sections `features`, `model` and `train`."""
        estimators = [line for family in self._families() for line in family] if self.pooled else self._by_window()
        return [*self._features(), ("model:", ""), ("  choice:", ""), *estimators, *self._networks()]

    def search_lines(self) -> list[Line]:
        lines = [("  sampler: contrasts", "tries each model, then one change at a time; `trials: 50` searches further")]
        if self.pooled:
            families = len(self._families()) + bool(self._networks())
            lines += [
                (f"  ensemble: {max(2, families - 1)}", "the final model is an ensemble of this many trials"),
                ("  ensemble_by: features.kind", "each member is the best trial for one kind of features"),
            ]
        return lines

    @property
    def _covariance(self) -> bool:
        if self.pooled:
            return self.n_chans <= _MOST_PAIRWISE_CHANNELS
        return not self.detects_events and self.n_chans <= _MOST_CNN_CHANNELS and self.values <= _MOST_VALUES_BY_WINDOW

    def _features(self) -> list[Line]:
        lines = [("features:", "used by every model that does not name its own features")]
        if self._covariance:
            lines.append(("  kind: covariance", "the covariance between electrodes, in each band"))
        else:
            lines.append(("  kind: band_power", "fast to compute on this much data"))
        if self.pooled:
            lines.append(("  pool: recording", "averaged over each recording"))
        if len(self.bands) == len(FIVE_BANDS):
            which = "tries all bands, each band alone, and all but one"
        else:
            which = f"the bands that a sampling rate of {self.rate:g} Hz can represent"
        return [*lines, (f"  bands: {{subsets: {inline(self.bands)}}}", which)]

    def _by_window(self) -> list[Line]:
        return [
            (f"    - {{kind: linear, c: {0.001 if self._covariance else 0.1}}}", "used to compare the bands"),
            ("    - {kind: forest, extra: true, min_leaf: 3}", "extremely randomised trees"),
        ]

    def _families(self) -> list[list[Line]]:
        """Return the models for each kind of pooled features. All kinds but the first ignore the amplifier's gain."""
        first = [("    - {kind: linear, c: 0.1}", "used to compare the bands")]
        if self._covariance:
            first.append(("    - {kind: tangent}", "a linear model in Riemannian tangent space"))
        highest_hz = min(_BELOW_MAINS_HZ, FIVE_BANDS[self.bands[-1]][1])
        spectrum = f"kind: spectrum, bands: 1-{highest_hz:g}, resolution_hz: 1, logarithm: true, ignore_gain: true"
        linear = [("    - kind: linear", ""), ("      c: 0.03", "")]
        families = [first, self._portable(linear, spectrum, "a linear model on each electrode's spectrum")]
        markers_hz = min(_MARKERS_HZ, math.floor(0.45 * self.rate))
        if markers_hz >= _LOWEST_MARKERS_HZ and self.window_seconds >= 1:
            trees = [("    - kind: forest", ""), ("      extra: true", ""), ("      trees: 200", "")]
            markers = "kind: markers, ignore_gain: true" + f", high_hz: {markers_hz}" * (markers_hz < _MARKERS_HZ)
            families.append(self._portable(trees, markers, "extremely randomised trees on clinical EEG markers"))
        if _FEWEST_CONNECTED_CHANNELS <= self.n_chans <= _MOST_PAIRWISE_CHANNELS and self.window_seconds >= 2:
            connectivity = self._in_bands("kind: connectivity")
            families.append(self._portable(linear, connectivity, "a linear model on coherence and phase lags"))
        return families

    def _portable(self, model: list[Line], features: str, comment: str) -> list[Line]:
        lines = [(model[0][0], comment), *model[1:], (f"      features: {{{features}, pool: recording}}", "")]
        return [*lines, (f"      data: {inline(self.cleaning)}", "")] if self.cleaning else lines

    def _in_bands(self, settings: str) -> str:
        return settings if len(self.bands) == len(FIVE_BANDS) else f"{settings}, bands: {inline(self.bands)}"

    def _networks(self) -> list[Line]:
        if self.detects_events or self.n_chans > _MOST_PAIRWISE_CHANNELS:
            return []
        if self.values <= _MOST_VALUES_IN_BANDS:
            features = (f"      features: {{{self._in_bands('kind: bands')}}}", "")
            lines = [("    - kind: power_net", "a neural network: learned spatial filters and log variance"), features]
        else:
            features = ("      features: {kind: raw}", "filtering into bands would need over 10 GB of cache")
            lines = [("    - kind: eegnet", "a neural network: learned temporal and spatial filters"), features]
        lines += self._training(min(2, self.window_seconds), 300, "")
        if self.n_chans <= _MOST_CNN_CHANNELS:
            lines += [*self._cnn(), features, *self._training(min(1, self.window_seconds), 100, ", scaling: whiten")]
        return [
            *lines,
            ("train:", ""),
            (f"  batch_size: {_BATCH_SIZE}", ""),
            ("  lr: 0.01", ""),
            ("  schedule: cosine", ""),
            ("  balance: subjects", "each subject has equal weight, however long their recordings are"),
        ]

    def _cnn(self) -> list[Line]:
        kernels = ["3x3", f"1x{min(self.n_chans, 11)}", "11x1"] if self.n_chans >= 3 else ["3x1", "11x1"]
        return [
            ("    - kind: rect_cnn", "used to compare kernel shapes and depths"),
            (f"      kernels: {{choice: {inline(kernels)}}}", f"samples x electrodes (the data has {self.n_chans})"),
            ("      depth: {choice: [2, 1, 3]}", ""),
            ("      filters: 8", ""),
            ("      pooling: 3x1", ""),
            ("      norm: batch", ""),
            ("      head: log_variance", ""),
            ("      dense: []", ""),
        ]

    def _training(self, window_seconds: float, steps: int, settings: str) -> list[Line]:
        """Return a network's training lines.

        `steps` suits a small cohort, whose subjects longer training would memorise.
        """
        comment = ""
        if self.people > _SMALL_COHORT_PEOPLE:
            epoch = self.seconds / window_seconds / _BATCH_SIZE
            steps = min(_MOST_STEPS, 50 * math.ceil(max(steps * self.people / 100, epoch) / 50))
            comment = f"for {self.people} subjects: {steps / epoch:.1f} passes over all their windows"
        return [
            (f"      data: {{window_seconds: {window_seconds:g}}}", ""),
            (f"      train: {{steps: {steps}{settings}}}", comment),
        ]
