"""The user's own features under a plain DataModule. tests/sweeps/search/test_own_features.py has them in a sweep."""

import numpy as np
import pytest
import torch

from datamodules import Simulated
from datamodules.errors import DataError


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Writes the function `f`, and gives the test windows of a small cohort as it describes them."""
    monkeypatch.chdir(tmp_path)

    def serve(body, signature="windows, sfreq", **settings):
        (tmp_path / "own.py").write_text(f"import numpy as np\n\ndef f({signature}):\n    {body}\n")
        cohort = {"subjects": 6, "seconds": 6, "n_channels": 3, "window_seconds": 2, "folds": 2, "inner_fraction": 0}
        features = {"kind": "own.py:f"} | settings
        data = Simulated(path=tmp_path / "eeg", cache=tmp_path / "cache", features=features, **cohort)
        data.prepare_data()
        data.setup("test")
        return torch.cat([x for x, _ in data.test_dataloader()]).numpy()

    return serve


def test_a_function_gets_microvolts_the_rate_the_names_and_its_settings(served):
    signal = served("return windows", kind="raw")[:, 0]
    body = "return scale * windows[:, channel_names.index(name)].std(axis=1) / sfreq"
    found = served(body, "windows, sfreq, channel_names, name, scale=1", name="Fp2", scale=256)
    np.testing.assert_allclose(found[:, 0], 2 * signal[:, 1].std(axis=1), rtol=1e-5)
    np.testing.assert_array_equal(served("return windows[..., :5]"), signal[..., :5].reshape(-1, 15))
    pooled = served("return windows.std(axis=2)", pool="recording")
    np.testing.assert_allclose(pooled[0], signal[:3].std(axis=2).mean(axis=0), rtol=1e-5)


def test_the_cache_follows_the_code_and_the_settings(served, tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("own*.npy")}

    body, signature = "return k * windows.std(axis=2)", "windows, sfreq, k"
    once, cached = served(body, signature, k=1), files()
    served(body, signature, k=1, pool="recording")
    assert files() == cached and len(cached) == 6
    np.testing.assert_allclose(served(body, signature, k=2), 2 * once)
    np.testing.assert_allclose(served(body.replace("k *", "-k *"), signature, k=1), -once)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return windows[:, 7]", r"own\.py, line 4.*IndexError"),
        ("return windows.std(axis=(0, 2))", r"shape \(3,\) for windows of shape \(2, 3, 256\)"),
        ("windows.std(axis=2)", "a NoneType that is not an array"),
        ("return np.fft.rfft(windows)", "not an array of real numbers"),
        ("return np.ones((len(windows), len(windows)))", "3 values per window for some windows, and 2 for others"),
        ("return np.full((len(windows), 2), [1, np.nan])", r"\.edf: .*NaN or infinity in column 1"),
    ],
)
def test_a_faulty_function_is_refused_with_the_cause(served, body, message):
    with pytest.raises(DataError, match=message):
        served(body)
