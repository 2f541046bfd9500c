"""Interpolation, the user's steps, and montages that share the cache."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

from datamodules.errors import DataError
from datamodules.preparation import cache, streaming
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.pipeline import Pipeline, Windowing
from datamodules.preparation.windows import WindowStore
from datamodules.readers import open_signal, signal_from_array
from datamodules.records import Event, ReadHints, Recording
from datamodules.settings import Step

RATE = 64
NAMES = (
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
)
ANYONE = Recording(path=Path("a.edf"), subject="a")
NOISE = np.random.default_rng(0).normal(0, 10, (len(NAMES), 12 * RATE)).astype(np.float32)
STEPS = """
import mne
import numpy as np

calls = []

def keep(raw):
    calls.append(raw.copy())
    return raw

def smooth(raw, hz):
    return raw.filter(None, hz, method="iir")

def noisy(raw):
    return raw.apply_function(lambda x: x + 1e-6 * np.random.normal(size=x.shape))

def mark(raw):
    raw.info["bads"].append("C3")
    raw.annotations.append(5, 1, "BAD_blink")
    return raw.resample(32)

def crop(raw):
    return raw.crop(1)

def forgets(raw):
    raw.load_data()

def fails(raw):
    return raw.pick(["Nose"])

def greedy(raw):
    raise MemoryError
"""


def step(name, source=STEPS, **arguments):
    return Step(kind=f"mine.py:{name}", **arguments).with_code({"mine.py": source})


def conditioned(signal, channels=NAMES, recording=ANYONE, **settings):
    return list(Conditioning(**{"channels": channels, "sfreq": RATE} | settings).segments(signal, recording))


def by_mne(bads, names=NAMES):
    raw = mne.io.RawArray(
        NOISE[[NAMES.index(name) for name in names]] * 1e-6, mne.create_info(list(names), RATE, "eeg")
    )
    raw.set_montage("colin27_1020").info["bads"] = bads
    return raw.interpolate_bads().get_data() * 1e6


@pytest.fixture
def stored(tmp_path):
    data = NOISE + 30 * NOISE[0]
    data[3, 300:400] *= 10
    np.save(path := tmp_path / "a.npy", data)
    hints = ReadHints(sfreq=RATE, unit="uV", channel_names=NAMES)
    return [(Recording(path=path, subject="a", hints=hints), cache.content_digest(path))]


def cached(tmp_path, stored, pipeline):
    store = WindowStore.from_cache(pipeline, cache.prepare(tmp_path, stored, pipeline))
    return store.gather(np.arange(len(store))).numpy()


def streamed(stored, pipeline):
    recording = stored[0][0]
    (store,) = streaming.Streamer(open_signal(recording.path, recording.hints), recording).stream(pipeline)
    return store.gather(np.arange(len(store))).numpy()


def pipeline(feature, reject_uv=None, shared=(), **settings):
    conditioning = Conditioning(**{"channels": NAMES, "sfreq": RATE} | settings)
    windowing = Windowing(window_seconds=2)
    return Pipeline(
        conditioning=conditioning, windowing=windowing, feature=feature, reject_uv=reject_uv, shared_channels=shared
    )


def test_bad_flat_empty_and_missing_electrodes_are_rebuilt_as_mne_rebuilds_them():
    data = NOISE.copy()
    data[NAMES.index("F3")], data[NAMES.index("Pz")], data[NAMES.index("T7")] = 12.0, np.nan, 1e4 * NOISE[0]
    labels = [f"EEG {name.replace('T7', 'T3')}-LE" for name in NAMES[:-1]]
    marked = ANYONE.model_copy(update={"bad_channels": ("T3",)})
    signal, expected = signal_from_array(data[:-1], labels, RATE), by_mne(["F3", "Pz", "T7", "O2"])
    (segment,) = conditioned(signal, recording=marked, interpolate=True)
    np.testing.assert_allclose(segment.samples, expected, atol=1e-3)
    (pair,) = conditioned(signal, ("P8-O2",), marked, interpolate=True)
    np.testing.assert_allclose(pair.samples[0], expected[-3] - expected[-1], atol=1e-3)


def test_interpolation_refuses_past_a_quarter_and_where_it_knows_no_place():
    with pytest.raises(DataError, match=r"5 bad, flat or missing electrodes of 19 \(Pz, P4, P8, O1, O2\).*25%"):
        conditioned(signal_from_array(NOISE[:14], NAMES[:14], RATE), interpolate=True)
    with pytest.raises(DataError, match="lacks the channels E7"):
        conditioned(signal_from_array(NOISE, NAMES, RATE), ("Cz", "E7"), interpolate=True)
    with pytest.raises(DataError, match="lacks the channels P3-O1"):
        conditioned(signal_from_array(NOISE[:2], ["Fp1-F3", "F3-C3"], RATE), ("F3-C3", "P3-O1"), interpolate=True)


def test_a_step_sees_volts_names_places_and_bad_channels_but_no_label():
    labels = ["EEG FP1-Ref", "EEG T3-Ref", "EEG Cz-Ref", "EOG left", "-"]
    seizure = (Event(start_seconds=1, stop_seconds=2, label="seizure"),)
    signal = replace(signal_from_array(NOISE[:5], labels, RATE), annotations=seizure)
    recording, keep = ANYONE.model_copy(update={"bad_channels": ("Cz",), "events": seizure}), step("keep")
    (segment,) = conditioned(signal, ("T7", "Fp1"), recording, steps=[keep])
    np.testing.assert_allclose(segment.samples, NOISE[[1, 0]], rtol=1e-6)
    raw = keep._function().__globals__["calls"].pop()
    assert (raw.ch_names, raw.info["bads"]) == (["Fp1", "T7", "Cz", "EOG left"], ["Cz"])
    assert raw.get_channel_types() == ["eeg", "eeg", "eeg", "eog"] and raw.get_montage().ch_names == raw.ch_names[:3]
    assert not len(raw.annotations) and not any(raw.filenames)
    np.testing.assert_allclose(raw.get_data(), NOISE[:4] * 1e-6, rtol=1e-6)


def test_a_filter_in_a_step_equals_mnes_on_each_segment():
    signal = replace(signal_from_array(NOISE, NAMES, RATE), runs=((0, 0.0), (4 * RATE, 100.0)))
    segments = conditioned(signal, steps=[step("smooth", hz=10)])
    assert [segment.start_seconds for segment in segments] == [0, 100]
    for segment, own in zip(segments, np.split(NOISE.astype(float), [4 * RATE], axis=1), strict=True):
        np.testing.assert_allclose(
            segment.samples, mne.filter.filter_data(own, RATE, None, 10, method="iir"), atol=1e-4
        )


def test_what_a_step_marks_bad_is_left_out_or_interpolated():
    signal = replace(signal_from_array(NOISE, NAMES, RATE), runs=((0, 0.0), (4 * RATE, 100.0)))
    segments = conditioned(signal, steps=[step("mark")], interpolate=True, sfreq=32)
    assert [(one.start_seconds, one.samples.shape[1] / 32) for one in segments] == [(0, 4), (100, 1), (102, 6)]
    with pytest.raises(DataError, match=r"marked bad.*C3"):
        conditioned(signal, steps=[step("mark")])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("crop", "changed the recording's length from 12 s to 11 s"),
        ("forgets", "returned None. It must return an MNE Raw"),
        ("fails", r"mine.py, line 29, in fails: ValueError"),
        ("greedy", r"Memory ran out while .*a.npy .*19 signals.*data.steps holds a whole recording"),
    ],
)
def test_an_error_in_a_step_names_the_recording_and_the_cause(tmp_path, stored, name, message):
    with pytest.raises(DataError, match=message) as refusal:
        cache.prepare(tmp_path, stored, pipeline({"kind": "raw"}, steps=[step(name)]))
    assert "a.npy" in str(refusal.value)


def test_steps_run_once_for_their_code_and_arguments(tmp_path, stored):
    def run(feature, *steps):
        cache.prepare(tmp_path, stored, pipeline({"kind": feature, "bands": "alpha"}, steps=steps))
        return len(list(tmp_path.glob("features/*/stepped-*")))

    assert run("bands", step("keep")) == run("band_power", step("keep")) == 1
    assert len(step("keep")._function().__globals__["calls"]) == 1
    step("keep")._function().__globals__["calls"].clear()
    assert run("bands", step("keep", STEPS + "\n# Changed.")) == 2
    assert (run("bands", step("smooth", hz=9)), run("bands", step("smooth", hz=8))) == (3, 4)


def test_a_step_without_a_seed_gives_in_prediction_what_it_gave_in_training(tmp_path, stored):
    of = pipeline({"kind": "raw"}, steps=[step("noisy")])
    trained = cached(tmp_path, stored, of)
    np.random.normal()
    np.testing.assert_array_equal(streamed(stored, Pipeline.model_validate_json(of.model_dump_json())), trained)


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("reject_uv", [None, "auto"])
@pytest.mark.parametrize(
    "feature",
    [
        {"kind": "raw"},
        {"kind": "bands", "bands": ["theta", "alpha"]},
        {"kind": "spectrum", "bands": ["theta", "beta"]},
        {"kind": "covariance", "bands": ["alpha"], "normalize": "correlation", "pool": "recording"},
        {"kind": "markers", "high_hz": 25},
    ],
    ids=lambda feature: feature["kind"],
)
def test_a_montage_taken_from_the_shared_cache_equals_one_computed_alone(tmp_path, stored, feature, reject_uv, average):
    files = []
    for channels in (("O1", "F3", "Cz"), ("Fp2", "C4", "Pz", "T7")):
        of = pipeline(feature, reject_uv, NAMES, channels=channels, average=average)
        alone = streamed(stored, of)
        assert len(alone) == (4 if reject_uv and "F3" in channels else 6)
        np.testing.assert_allclose(cached(tmp_path, stored, of), alone, atol=0.02, rtol=1e-3)
        files.append({path for path in tmp_path.glob("features/*/*.npy") if not path.name.startswith("windows")})
    # The power of a difference does not follow from the powers of its terms.
    assert (files[0] == files[1]) == (not average or feature["kind"] not in ("spectrum", "markers"))


def test_half_precision_halves_the_cache_and_keeps_three_digits(tmp_path, stored):
    full, half = (pipeline({"kind": "bands", "bands": "alpha", "precision": one}) for one in ("float32", "float16"))
    sizes = [cache.prepare(tmp_path, stored, of)[0].parts[0].stat().st_size for of in (full, half)]
    assert sizes[1] < 0.51 * sizes[0]
    np.testing.assert_allclose(cached(tmp_path, stored, half), cached(tmp_path, stored, full), rtol=5e-4, atol=1e-6)
    np.testing.assert_array_equal(cached(tmp_path, stored, half), streamed(stored, half))
    assert cached(tmp_path, stored, half).dtype == np.float32
