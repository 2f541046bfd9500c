import shutil
from collections import Counter

import pytest

from datamodules.errors import DataError


@pytest.fixture
def root(tmp_path, write_edf):
    for stem in ["sub-01_ses-1_task-rest", "sub-01_ses-2_task-oddball", "sub-02_ses-1_task-rest"]:
        subject, session, _ = stem.split("_")
        write_edf(tmp_path / subject / session / "eeg" / f"{stem}_eeg.edf")
    write_edf(tmp_path / "derivatives/sub-01/eeg/sub-01_task-rest_eeg.edf")
    tables = {
        "participants.tsv": "participant_id,Group\nsub-01,ill\nsub-02,n/a\n",
        "task-rest_events.tsv": "onset,duration,eventType\n0,10,bckg\n",
        "sub-01/ses-1/eeg/sub-01_ses-1_task-rest_events.tsv": "onset,duration,eventType\n1,2,sz\n5,1,BAD_\n6,n/a,x\n",
        "sub-01/sub-01_channels.tsv": "name,type,status\nFp1,EEG,good\nFp2,EEG,bad\nX1,ECG,good\n",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text.replace(",", "\t"))
    return tmp_path


def test_participants_label_the_recordings(dataset, root):
    module = dataset("bids", root, label_column="group")
    first, second = module.recordings()
    assert (first.subject, first.label, first.events) == ("sub-01", "ill", None)
    assert first.bad_channels == second.bad_channels == ("Fp2", "X1")
    assert [(bad.start_seconds, bad.stop_seconds) for bad in first.bad_stretches] == [(5, 6)]
    assert "sub-02" in module.notes[0]


def test_the_nearest_events_table_labels_the_time(dataset, root):
    first, second = dataset("bids", root, tasks=["rest"]).recordings()
    assert [(event.start_seconds, event.stop_seconds, event.label) for event in first.events] == [(1, 3, "sz")]
    assert second.events == ()


def test_the_time_of_acquisition_comes_from_scans_and_else_from_sessions(dataset, root):
    sessions = "session_id\tacq_time\nses-1\t2021-03-04T09:00:00\nses-2\t2021-06-07T09:00:00\n"
    (root / "sub-01/sub-01_sessions.tsv").write_text(sessions)
    scans = "filename\tacq_time\neeg/sub-01_ses-1_task-rest_eeg.edf\t2021-03-04T09:20:11\n"
    (root / "sub-01/ses-1/sub-01_ses-1_scans.tsv").write_text(scans)
    (root / "sub-02/ses-1/sub-02_ses-1_scans.tsv").write_text("")
    module = dataset("bids", root, label_column="group")
    assert [one.traits["acq_time"] for one in module.recordings()] == ["2021-03-04T09:20:11", "2021-06-07T09:00:00"]
    assert "cannot be read: sub-02_ses-1_scans.tsv" in module.notes[0]


def test_sessions_are_filtered_with_or_without_their_prefix(dataset, root):
    for session in (2, "ses-2"):
        (recording,) = dataset("bids", root, label_column="Group", sessions=[session]).recordings()
        assert "oddball" in recording.path.name


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"label_column": "age"}, "data.label_column: .*participant_id, group"),
        ({"tasks": ["sleep"]}, "data.tasks: .*oddball, rest"),
        ({"tasks": ["oddball"]}, "data.label_column: .*no events.tsv.*group"),
        ({"event_column": "kind"}, "no column kind"),
    ],
)
def test_a_wrong_setting_lists_the_choices(dataset, root, settings, message):
    with pytest.raises(DataError, match=message):
        dataset("bids", root, **settings).recordings()


def test_missing_and_contradictory_participants_are_refused_together(dataset, root):
    (root / "participants.tsv").write_text("participant_id\tgroup\nsub-01\till\nsub-01\twell\n")
    with pytest.raises(DataError, match=r"line 3: sub-01 has another group.*\n.*no row for sub-02"):
        dataset("bids", root, label_column="group").recordings()


def test_ds004504_has_three_groups(dataset, real_data, tmp_path, write_edf):
    root = shutil.copytree(real_data / "ds004504-sidecars", tmp_path / "bids", copy_function=shutil.copyfile)
    for sidecar in list(root.glob("sub-*/eeg/*_eeg.json")):
        sidecar.parent.chmod(0o755)
        write_edf(sidecar.with_suffix(".edf"), seconds=1)
    recordings = dataset("bids", root, label_column="Group").recordings()
    assert Counter(recording.label for recording in recordings) == {"A": 36, "F": 23, "C": 29}
    assert not any(recording.bad_channels for recording in recordings)


def test_a_dataset_written_by_mne_bids(dataset, real_data):
    (recording,) = dataset("bids", real_data / "formats/tiny_bids", label_column="sex").recordings()
    assert (recording.subject, recording.label, recording.path.suffix) == ("sub-01", "F", ".vhdr")
    assert "ECG" in recording.bad_channels
