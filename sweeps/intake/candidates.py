"""The models that a starter spec tries, and how it searches them. docs/starter.md has the measurements."""

from dataclasses import dataclass

from datamodules.cohort.cohort import Cohort
from datamodules.cohort.targets import TARGETS
from datamodules.features.bands import FIVE_BANDS
from sweeps.errors import Refused
from sweeps.spec.yaml_text import inline

Line = tuple[str, str]
"""YAML, and its comment."""

# Beyond these, a network is too slow for a first look.
_MOST_VALUES, _MOST_NETWORK_CHANNELS = 60_000_000, 32
_MOST_COVARIANCE_CHANNELS = 64
_FEWEST_CORRELATED_CHANNELS = 3
_BELOW_MAINS_HZ = 45
_AVERAGED = 7


@dataclass(frozen=True)
class _Traits:
    """What decides which models suit a cohort."""

    n_chans: int
    rate: float
    bands: list[str]
    window_seconds: float
    pooled: bool
    """Each recording has one label, so its windows can be averaged."""
    small: bool
    covariance: bool

    @classmethod
    def of(cls, cohort: Cohort, window_seconds: float) -> "_Traits":
        rate = min(cohort.sfreq, *(checked.sfreq for checked in cohort.recordings))
        bands = [band for band, (_, high_hz) in FIVE_BANDS.items() if high_hz < rate / 2]
        if not bands:
            raise Refused(
                f"The slowest recording has {rate:g} Hz, too little for any EEG band. Check its rate (--sfreq)."
            )
        n_chans = len(cohort.channels)
        values = sum(checked.seconds for checked in cohort.recordings) * cohort.sfreq * n_chans
        small = (
            TARGETS[cohort.task].describe_recordings and n_chans <= _MOST_NETWORK_CHANNELS and values <= _MOST_VALUES
        )
        pooled = cohort.one_label_a_recording
        covariance = small or (pooled and n_chans <= _MOST_COVARIANCE_CHANNELS)
        return cls(n_chans, rate, bands, window_seconds, pooled, small, covariance)

    def own_features(self, settings: str) -> str:
        if len(self.bands) < len(FIVE_BANDS):
            settings += f", bands: {inline(self.bands)}"
        return f"      features: {{{settings}}}"


def learning_lines(cohort: Cohort, window_seconds: float) -> list[Line]:
    """The sections `features`, `model` and `train`."""
    traits = _Traits.of(cohort, window_seconds)
    lines = [*_features(traits), ("model:", ""), ("  choice:", ""), *_estimators(traits)]
    if traits.small:
        lines += _networks(traits)
    return lines


def search_lines(cohort: Cohort, window_seconds: float) -> list[Line]:
    lines = [("  sampler: contrasts", "each model once, then one change at a time; `trials: 50` goes further")]
    if _Traits.of(cohort, window_seconds).pooled:
        lines.append((f"  ensemble: {_AVERAGED}", "the winner averages the best trials"))
    return lines


def _features(traits: _Traits) -> list[Line]:
    lines = [("features:", "for each model that names none of its own")]
    if traits.covariance:
        lines.append(("  kind: covariance", "how the electrodes vary together, in each band"))
    else:
        lines.append(("  kind: band_power", "quick on this much data; `eegsweep list models` has the networks"))
    if traits.pooled:
        lines.append(("  pool: recording", "averaged over each recording"))
    if len(traits.bands) == len(FIVE_BANDS):
        which = "all, each alone, and each left out"
    else:
        which = f"those that a rate of {traits.rate:g} Hz can hold"
    return [*lines, (f"  bands: {{subsets: {inline(traits.bands)}}}", which)]


def _estimators(traits: _Traits) -> list[Line]:
    """Strong, cheap and unlike. The first also serves for the contrasts of bands."""
    if not traits.pooled:
        return [
            (f"    - {{kind: linear, c: {0.001 if traits.covariance else 0.1}}}", "the bands are compared in this one"),
            ("    - {kind: forest, extra: true, min_leaf: 3}", "extra trees"),
        ]
    lines = [("    - {kind: linear, c: 0.1}", "the bands are compared in this one")]
    if traits.covariance:
        lines.append(("    - {kind: tangent}", "the same, in tangent space"))
    highest_hz = min(_BELOW_MAINS_HZ, FIVE_BANDS[traits.bands[-1]][1])
    extent = f"bands: 1-{highest_hz:g}, resolution_hz: 1"
    lines += [
        ("    - {kind: forest, extra: true, trees: 200}", "extra trees"),
        ("    - kind: linear", "on each electrode's spectrum"),
        ("      c: 0.03", ""),
        (f"      features: {{kind: spectrum, logarithm: true, pool: recording, {extent}}}", ""),
    ]
    if traits.covariance and traits.n_chans >= _FEWEST_CORRELATED_CHANNELS:
        lines += [
            ("    - kind: tangent", "on correlations, which no amplifier's gain changes"),
            (traits.own_features("kind: covariance, normalize: correlation, pool: recording"), ""),
        ]
    return lines


def _networks(traits: _Traits) -> list[Line]:
    tall = min(traits.n_chans, 11)
    kernels = ["3x3", f"1x{tall}", "11x1"] if traits.n_chans >= 3 else ["3x1", "11x1"]
    return [
        ("    - kind: power_net", "a network: learned spatial filters, then log variance"),
        (traits.own_features("kind: bands"), ""),
        (f"      data: {{window_seconds: {min(2, traits.window_seconds):g}}}", ""),
        ("      train: {steps: 300}", ""),
        ("    - kind: rect_cnn", "kernels and depth are compared in this one"),
        (f"      kernels: {{choice: {inline(kernels)}}}", f"time x electrodes, of which there are {traits.n_chans}"),
        ("      depth: {choice: [2, 1, 3]}", ""),
        ("      filters: 8", ""),
        ("      pooling: 3x1", ""),
        ("      norm: batch", ""),
        ("      head: log_variance", ""),
        ("      dense: []", ""),
        (traits.own_features("kind: bands"), ""),
        (f"      data: {{window_seconds: {min(1, traits.window_seconds):g}}}", ""),
        ("      train: {steps: 100, scaling: whiten}", ""),
        ("train:", ""),
        ("  batch_size: 32", ""),
        ("  lr: 0.01", ""),
        ("  schedule: cosine", ""),
        ("  balance: subjects", "each person counts the same, however long their recordings"),
    ]
