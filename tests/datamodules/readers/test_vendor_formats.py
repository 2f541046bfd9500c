"""The makers' formats, on files that are written here byte by byte."""

import struct

import numpy as np
import pytest

from datamodules.channels import eeg_channels
from datamodules.errors import DataError
from datamodules.readers import files_of, open_signal

NAMES = ("FP1", "C3", "CZ", "O1")
STEPS = np.random.default_rng(0).integers(-500, 500, (4, 400)).astype("<i2")


def gdf(folder, unit=b"uV", per_step=0.5):
    def each(form, value):
        return struct.pack(form, value) * 4

    fixed = b"GDF 1.25" + b" " * 160 + b"2020010112000000" + struct.pack("<q44xqIII", 256 * 5, 2, 1, 1, 4)
    header = b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 320 + unit.ljust(8) * 4
    header += each("<d", -1000 * per_step) + each("<d", 1000 * per_step) + each("<q", -1000) + each("<q", 1000)
    header += b" " * 320 + each("<i", 200) + each("<i", 3) + bytes(128)
    (folder / "a.gdf").write_bytes(fixed + header + STEPS.reshape(4, 2, 200).transpose(1, 0, 2).tobytes() + bytes(8))
    return folder / "a.gdf"


def neuroscan(folder, dtype="<i2"):
    header, samples = bytearray(900 + 4 * 75), STEPS.T.astype(dtype).tobytes()
    header[225:243] = b"01/01/20\0\00012:00:00"
    struct.pack_into("<H4xH", header, 370, 4, 200)
    struct.pack_into("<I", header, 864, 400)
    struct.pack_into("<I", header, 886, len(header) + len(samples))
    for index, name in enumerate(NAMES):
        struct.pack_into("<10s9xff32xf8xf", header, 900 + 75 * index, name.encode(), index, index**2, 102.4, 1)
    (folder / "a.cnt").write_bytes(header + samples + struct.pack("<Bii", 2, 0, 0))
    return folder / "a.cnt"


def nihon_kohden(folder):
    header = bytearray(6142 + 39 + 40)
    header[:16] = header[129:145] = b"EEG-1100C V01.00"
    struct.pack_into("<BI", header, 145, 1, 1024)
    struct.pack_into("<BI", header, 1024 + 17, 1, 6142)
    struct.pack_into("<B25xHI6xB", header, 6142, 1, 200, 20, 4)
    header[6142 + 39 :: 10] = bytes([0, 4, 17, 8])
    with_marks = np.vstack([STEPS, np.zeros(400, int)]) + 32768
    (folder / "a.EEG").write_bytes(header + with_marks.T.astype("<u2").tobytes())
    return folder / "a.EEG"


def persyst(folder):
    lines = ["[FileInfo]", "File=a.dat", "SamplingRate=200", "Calibration=0.5", "WaveformCount=4", "DataType=0"]
    lines += ["[ChannelMap]", *(f"{name}-Ref={at}" for at, name in enumerate(NAMES, 1)), "[Patient]", "Sex=m", "Hand=r"]
    (folder / "a.lay").write_text(
        "\n".join([*lines, "BirthDate=16-Nov-199", "TestDate=01/01/2020", "TestTime=1:00:00"])
    )
    (folder / "a.dat").write_bytes(STEPS.T.tobytes())
    return folder / "a.lay"


def egi(folder, whole_numbers=False):
    version, bits, range_uv = (2, 12, 2048) if whole_numbers else (4, 0, 0)
    samples = STEPS.T.astype(">i2") if whole_numbers else (STEPS.T * 0.5).astype(">f4")
    header = struct.pack(">i6hi5hih", version, 2020, 1, 1, 12, 0, 0, 0, 200, 4, 1, bits, range_uv, 400, 0)
    (folder / "a.raw").write_bytes(header + samples.tobytes())
    return folder / "a.raw"


def nicolet(folder):
    lines = ["start_ts=2020-01-01 12:00:00.000", "num_samples=400", "sample_freq=200", "conversion_factor=0.5"]
    (folder / "a.head").write_text("\n".join([*lines, "num_channels=4", f"elec_names=[{','.join(NAMES)}]\n"]))
    (folder / "a.data").write_bytes(STEPS.T.tobytes())
    return folder / "a.data"


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (gdf, {}),
        (gdf, {"unit": b"\xb5V"}),
        (gdf, {"unit": b"mV", "per_step": 0.0005}),
        (neuroscan, {}),
        (neuroscan, {"dtype": "<i4"}),
        (nihon_kohden, {}),
        (persyst, {}),
        (egi, {}),
        (egi, {"whole_numbers": True}),
        (nicolet, {}),
    ],
)
def test_a_file_gives_its_microvolts_in_silence_and_is_refused_when_cut(tmp_path, capsys, write, options):
    path = write(tmp_path, **options)
    signal = open_signal(path)
    assert eeg_channels(signal) == (("E1", "E2", "E3", "E4") if write is egi else ("Fp1", "C3", "Cz", "O1"))
    assert signal.sfreq == 200 and set(files_of(path)) == set(tmp_path.iterdir())
    step_uv = 6400 / 65536 if write is nihon_kohden else 0.5
    np.testing.assert_allclose(signal.read(range(4), 0, signal.samples), STEPS * step_uv, atol=1e-3)
    assert tuple(capsys.readouterr()) == ("", "")
    samples = max(files_of(path), key=lambda file: file.stat().st_size)
    samples.write_bytes(samples.read_bytes()[:-101])
    with pytest.raises(DataError, match="truncated"):
        open_signal(path)


def test_samples_of_an_unknown_size_are_not_guessed(tmp_path):
    path = nicolet(tmp_path)
    path.write_bytes(STEPS.T.astype("<i4").tobytes())
    with pytest.raises(DataError, match="16 bits"):
        open_signal(path)
    path = neuroscan(tmp_path)
    path.write_bytes(path.read_bytes()[:864] + bytes(4) + path.read_bytes()[868:])
    with pytest.raises(DataError, match="16 or 32 bits"):
        open_signal(path)
