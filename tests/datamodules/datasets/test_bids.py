import shutil
from collections import Counter

import pytest

from datamodules.errors import DataError
from datamodules.preparation.segments import spans
from datamodules.readers import open_signal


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
    with pytest.raises(DataError, match=r"line 3: sub-01 has a different group.*\n.*no row for sub-02"):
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


def with_events(root, text):
    (root / "sub-01/ses-1/eeg/sub-01_ses-1_task-rest_events.tsv").write_text(text.replace(" ", "\t"))


def times_of(recording):
    return [(event.start_seconds, event.stop_seconds, event.label) for event in recording.events]


@pytest.mark.parametrize(
    ("rows", "expected", "note"),
    [
        ("-2 6 a n/a", [(0, 4, "a")], "Trimmed 1 event(s)"),
        ("8 6 a n/a", [(8, 10, "a")], "Trimmed 1 event(s)"),
        ("-9 2 a n/a\n1 2 a n/a\n12 2 a n/a", [(1, 3, "a")], "Left out 2 event(s) outside"),
        ("n/a 2 a n/a\n1 n/a a n/a\n3 0 a n/a\n4 1 n/a n/a", [], "Left out 4 event(s) whose"),
        ("5e0 2 b n/a\n1 5 a n/a", [(1, 6, "a"), (5, 7, "b")], ""),
        ("2 4 a Fp1\n2 4 a Fp2", [(2, 6, "a")], ""),
        ("1.250 2.500 a 1,2", [(1.25, 3.75, "a")], ""),
        ('1 2 "a\tb" F,1|F,2|Cz', [(1, 3, "a\tb")], ""),
        ("", [], ""),
    ],
)
def test_events_that_the_specification_allows(dataset, root, rows, expected, note):
    with_events(root, f"onset duration trial_type channel\n{rows}\n")
    module = dataset("bids", root, tasks=["rest"])
    assert times_of(module.recordings()[0]) == expected
    assert note in " ".join(module.notes) and bool(module.notes) == bool(note)


@pytest.mark.parametrize("text", ["onset duration trial_type\n2000 500 a\n6000 500 a\n", "start end\n1 2\n"])
def test_a_faulty_table_of_events_is_refused_or_costs_only_its_recording(dataset, root, text):
    with_events(root, text)
    with pytest.raises(DataError, match=r"Give times in seconds|no column named onset"):
        dataset("bids", root, tasks=["rest"]).recordings()
    module = dataset("bids", root, tasks=["rest"], skip_bad_files=True)
    assert [recording.subject for recording in module.recordings()] == ["sub-02"]
    assert "sub-01_ses-1_task-rest_events.tsv" in module.notes[0]


@pytest.mark.parametrize("settings", [{}, {"label_column": "group"}])
@pytest.mark.parametrize("row", ["3.9921875 7 n/a boundary", "4 0 boundary 1", '4 n/a "EDGE_boundary" 1'])
def test_a_boundary_among_the_events_ends_a_segment(dataset, root, row, settings):
    with_events(root, f"onset duration trial_type value\n{row}\n")
    table = next(root.glob("sub-01/ses-1/eeg/*events.tsv"))
    table.write_text(table.read_text().replace("EDGE_", "EDGE "))
    recording = dataset("bids", root, tasks=["rest"], **settings).recordings()[0]
    assert [span[:2] for span in spans(open_signal(recording.path), recording)] == [(0, 256), (256, 640)]
    assert not recording.events


def test_the_reported_dataset_with_an_early_onset(dataset, real_data):
    module = dataset("bids", real_data / "awkward/early-onset")
    assert times_of(module.recordings()[0]) == [(0, 4, "rest"), (6, 14, "count"), (16, 24, "rest")]
    assert module.notes == ["Trimmed 1 event(s) to the start or the end of their recording: sub-0_task-a_eeg.edf."]
