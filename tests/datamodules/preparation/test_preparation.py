"""Windows, the cache and streaming."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from datamodules.datasets.adhd_children import AdhdChildren, AdhdChildrenSettings
from datamodules.preparation import arrays, cache, conditioning, streaming
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.pipeline import Pipeline, Windowing
from datamodules.preparation.windows import WindowStore
from datamodules.readers import open_signal, signal_from_array
from datamodules.records import Event, ReadHints, Recording
from datamodules.serving.batches import Consumer, TrainingBatches
from tests.formats import save_as

RATE = 100
ANYONE = Recording(path=Path(), subject="a")


def pipeline(feature=None, sfreq=RATE, reject_uv=None, **windowing):
    return Pipeline(
        conditioning=Conditioning(channels=("Cz",), sfreq=sfreq),
        windowing=Windowing(**{"window_seconds": 2} | windowing),
        feature=feature or {"kind": "bands", "bands": ["alpha"]},
        reject_uv=reject_uv,
    )


def noise(seconds):
    return np.random.default_rng(0).normal(0, 10, (1, seconds * RATE)).astype(np.float32)


def everything(of, signal, recording=ANYONE):
    stores = list(streaming.Streamer(signal, recording).stream(of))
    starts = np.concatenate([store.start_seconds for store in stores])
    return starts.tolist(), np.concatenate([store.gather(np.arange(len(store))).numpy() for store in stores])


@pytest.mark.parametrize("cause", ["gap", "nan", "annotation", "marked"])
def test_no_window_or_filter_crosses_a_break(cause):
    """Second 5 is missing. What follows it is enormous, and must leave what precedes it untouched."""

    def windows(gain):
        data, recording = noise(11), ANYONE
        data[:, 6 * RATE :] *= gain
        bad = (Event(start_seconds=5, stop_seconds=6, label="BAD_move"),)
        if cause == "nan":
            data[:, 5 * RATE : 6 * RATE] = np.nan
        signal = signal_from_array(np.delete(data, np.s_[500:600], axis=1) if cause == "gap" else data, ["Cz"], RATE)
        if cause == "marked":
            recording = ANYONE.model_copy(update={"bad_stretches": bad})
        changes = {"gap": {"runs": ((0, 0.0), (500, 6.0))}, "annotation": {"annotations": bad}}
        return everything(pipeline(), replace(signal, **changes.get(cause, {})), recording)

    (starts, calm), (_, wild) = windows(1), windows(1000)
    assert starts == [0, 2, 6, 8]
    np.testing.assert_array_equal(calm[:2], wild[:2])


def test_joined_epochs_are_filtered_apart():
    data = noise(3)
    louder = data * np.repeat([1, 1000, 1], RATE).astype("f4")
    epochs = ANYONE.model_copy(update={"epoch_seconds": 1})
    calm, wild = (
        everything(pipeline(window_seconds=1), signal_from_array(d, ["Cz"], RATE), epochs)[1] for d in (data, louder)
    )
    np.testing.assert_array_equal(calm[[0, 2]], wild[[0, 2]])


def test_windows_past_the_amplitude_limit_are_dropped():
    data = noise(8)
    data[0, 450] = 500
    assert everything(pipeline(reject_uv=200), signal_from_array(data, ["Cz"], RATE))[0] == [0, 2, 6]


def test_automatic_rejection_is_relative_to_each_channel_of_the_recording():
    data = np.vstack([noise(20), 30 * noise(20)[:, ::-1], np.full((1, 20 * RATE), 7, "f4")])
    data[0, 400:600] *= 2.5  # Far quieter than the second channel always is.
    data[1, 1000:1200] *= 2.5
    data[0, 1400:1600] *= 1.6
    names = ("Cz", "Pz", "Fz")
    of = pipeline(reject_uv="auto").model_copy(
        update={"conditioning": Conditioning(channels=names, sfreq=RATE, notch_hz=(45,))}
    )
    for gain in (1, 100):
        assert everything(of, signal_from_array(gain * data, names, RATE))[0] == [0, 2, 6, 8, 12, 14, 16, 18]


def test_automatic_rejection_never_empties_a_recording():
    data = np.tile(noise(6), (3, 1)) * np.repeat(1 + np.diag([4, 2, 3]), 2 * RATE, axis=1)
    names = ("Cz", "Pz", "Fz")
    of = pipeline(reject_uv="auto").model_copy(update={"conditioning": Conditioning(channels=names, sfreq=RATE)})
    assert everything(of, signal_from_array(data, names, RATE))[0] == [2]


@pytest.mark.parametrize(
    "feature", [{"kind": "bands", "bands": ["delta", "beta"]}, {"kind": "covariance", "bands": "delta"}]
)
@pytest.mark.parametrize("windowing", [{"overlap": 0.25}, {"clip_seconds": 30, "overlap": 0.3}])
def test_pieces_give_what_the_whole_recording_gives(monkeypatch, tmp_path, feature, windowing):
    """Missing values move the grid of all later windows, and a hop is no whole number of samples in the file."""
    data = noise(700) * np.linspace(1, 5, 700 * RATE, dtype="f4")
    data[:, 3001:3034] = np.nan
    np.save(path := tmp_path / "a.npy", data)
    recording = Recording(path=path, subject="a", hints=ReadHints(sfreq=RATE, unit="uV", channel_names=["Cz"]))
    signal, of = open_signal(path, recording.hints), pipeline(feature, sfreq=77, reject_uv="auto", **windowing)
    starts, whole = everything(of, signal)

    monkeypatch.setattr(conditioning, "PIECE_SECONDS", 100)
    reads = []
    watched = replace(signal, read=lambda *where: reads.append(where[2] - where[1]) or signal.read(*where))
    monkeypatch.setattr(conditioning, "_READ_SAMPLES", 10**9)
    streamed = everything(of, watched)
    assert max(reads[1:]) < 230 * RATE  # The first looks for missing values, in blocks that were just made unbounded.
    monkeypatch.setattr(conditioning, "_READ_SAMPLES", 3020)
    store = WindowStore.from_cache(of, cache.prepare(tmp_path, [(recording, cache.content_digest(path))], of))
    assert streamed[0] == store.start_seconds.tolist() == starts
    np.testing.assert_allclose(streamed[1], whole, atol=1e-4)
    np.testing.assert_allclose(store.gather(np.arange(len(store))), whole, atol=1e-4)


def test_pipelines_that_share_a_recording_read_it_once_and_get_what_they_would_alone():
    signal, reads = signal_from_array(noise(8), ["Cz"], RATE), []
    watched = replace(signal, read=lambda *where: reads.append(where) or signal.read(*where))
    streamer = streaming.Streamer(watched, ANYONE)
    for of in (pipeline(), pipeline(window_seconds=1), pipeline({"kind": "covariance", "bands": ["alpha", "beta"]})):
        (store,) = streamer.stream(of)
        np.testing.assert_array_equal(store.gather(np.arange(len(store))), everything(of, signal)[1])
    assert len(reads) == 1


@pytest.fixture
def stored(tmp_path):
    path = save_as("edf", tmp_path / "a", noise(20), ["Cz"], RATE)
    return [(Recording(path=path, subject="a"), cache.content_digest(path))]


def test_cached_bands_serve_every_combination_and_window_length(tmp_path, stored, monkeypatch):
    def bands(*names, **windowing):
        return pipeline({"kind": "bands", "bands": names}, **windowing)

    cache.prepare(tmp_path, stored, bands("theta", "alpha", "beta"))
    monkeypatch.setattr(Pipeline, "compute", lambda *_: pytest.fail("a band was filtered twice"))
    of = bands("beta", "theta", window_seconds=4, overlap=0.5)
    store = WindowStore.from_cache(of, cache.prepare(tmp_path, stored, of))
    monkeypatch.undo()
    np.testing.assert_array_equal(store.gather(np.arange(9)), everything(of, open_signal(stored[0][0].path))[1])


@pytest.mark.parametrize("budget", [1000, 3])
@pytest.mark.linux("counting file descriptors")
def test_mapped_features_hold_no_descriptor_and_survive_the_limit_on_maps(tmp_path, stored, monkeypatch, budget):
    monkeypatch.setattr(arrays, "_map_budget", lambda: budget)
    of = pipeline({"kind": "bands", "bands": ["alpha", "beta"]})
    entries = cache.prepare(tmp_path, stored * 50, of)
    store, before = WindowStore.from_cache(of, entries), psutil.Process().num_fds()
    batch = store.gather(np.arange(3, 500, 10)).numpy()
    assert psutil.Process().num_fds() <= before
    assert (batch == np.stack([np.load(path)[:, 600:800] for path in entries[0].parts])).all()


def test_a_truncated_cache_file_is_written_again(tmp_path, stored):
    (part,) = cache.prepare(tmp_path, stored, pipeline())[0].parts
    whole = part.read_bytes()
    part.write_bytes(whole[:-4])
    cache.prepare(tmp_path, stored, pipeline())
    assert part.read_bytes() == whole


def test_the_cache_tells_settings_apart_and_not_paths(tmp_path, stored):
    (recording, digest), of = stored[0], pipeline()
    copy = recording.model_copy(update={"path": tmp_path / "b.edf", "subject": "b"})
    notched = of.model_copy(update={"conditioning": of.conditioning.model_copy(update={"notch_hz": (10.0,)})})
    first = cache.prepare(tmp_path, stored, of)
    assert cache.prepare(tmp_path, [(copy, digest)], of) == first
    assert cache.prepare(tmp_path, stored, notched)[0].parts != first[0].parts
    assert cache.prepare(tmp_path, [(recording.model_copy(update={"stop_seconds": 9}), digest)], of) != first


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
@pytest.mark.parametrize("kind", ["bands", "band_power"])
def test_features_held_on_a_device_equal_the_mapped_ones(tmp_path, stored, kind, device):
    import torch

    if device == "cuda" and not torch.cuda.is_available():
        pytest.skip("needs a GPU")
    of = pipeline({"kind": kind, "bands": ["alpha", "beta"]})
    store, chosen = WindowStore.from_cache(of, cache.prepare(tmp_path, stored * 2, of)), np.array([13, 2, 19])
    mapped = store.gather(chosen)
    store.keep_on(device)
    assert store.gather(chosen).device.type == device
    assert torch.equal(store.gather(chosen).cpu(), mapped)


def test_undersampling_keeps_every_rare_window_and_draws_the_rest_afresh(tmp_path, stored):
    store = WindowStore.from_cache(pipeline(), cache.prepare(tmp_path, stored * 4, pipeline()))
    targets = np.eye(2, dtype=np.float32)[(np.arange(40) < 3).astype(int)]
    batches = TrainingBatches(store, np.arange(40), targets, 100, Consumer(), seed=0, undersample_ratio=2)
    (first,), (second,) = batches, batches
    assert first[1].sum(axis=0).tolist() == batches.class_counts == [6, 3]
    assert first[0].sum() != second[0].sum()


def test_the_adhd_recordings_give_the_published_counts(real_data):
    settings = AdhdChildrenSettings(dataset="adhd_children", path=real_data / "adhd-children")
    hints = ReadHints(**settings.model_dump(include=set(ReadHints.model_fields)))
    lengths = [open_signal(recording.path, hints).samples for recording in AdhdChildren(settings).recordings()]
    clips = [Windowing(window_seconds=4, overlap=0.25, clip_seconds=30).cut(length, 128) for length in lengths]
    assert (sum(map(len, clips)), {clip.shape[1] for clip in clips}) == (508, {9})
    assert sum(Windowing(window_seconds=9250 / 128).cut(length, 128).size for length in lengths) == 174
