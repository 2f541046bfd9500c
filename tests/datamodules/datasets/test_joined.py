import pytest

from datamodules.errors import DataError

SIMULATED = {"dataset": "simulated", "subjects": 2, "seconds": 1}


def test_sources_keep_their_own_people_labels_and_hints(dataset, tmp_path):
    (tmp_path / "own.csv").write_text("path,subject,label,sfreq\na.npy,s001,AD,500\nb.npy,s002,AD,\nc.npy,s003,MCI,\n")
    own = {"dataset": "manifest", "path": "own.csv", "sfreq": 250, "labels": {"AD": "patient", "MCI": None}}
    module = dataset("joined", tmp_path, sources=[SIMULATED | {"path": "sim"}, own | {"name": "clinic"}], unit="mV")
    module.prepare_data()
    recordings = module.recordings()
    assert [(r.subject, r.source, r.label) for r in recordings] == [
        ("simulated/s001", "simulated", "control"),
        ("simulated/s002", "simulated", "patient"),
        ("clinic/s001", "clinic", "patient"),
        ("clinic/s002", "clinic", "patient"),
    ]
    assert [(r.hints.sfreq, r.hints.unit) for r in recordings[2:]] == [(500, "mV"), (250, "mV")]
    assert recordings[0].path.is_file()


@pytest.mark.parametrize(("paths", "people"), [("aa", 2), ("ab", 4)])
def test_one_dataset_at_one_path_is_one_group_of_people(dataset, tmp_path, paths, people):
    recordings = dataset("joined", tmp_path, sources=[SIMULATED | {"path": path} for path in paths]).recordings()
    assert len({recording.subject for recording in recordings}) == people


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window_seconds": 2}, "window_seconds: this applies to the whole cohort"),
        ({"subject": 2}, "subject: .*Did you mean subjects"),
        ({"band": "pink"}, "band: .*delta"),
        ({"labels": {"ill": None}}, "labels: .*control, patient"),
        ({"dataset": "joined"}, "dataset: "),
    ],
)
def test_an_error_names_the_source(dataset, tmp_path, change, message):
    source = SIMULATED | {"path": "a"}
    with pytest.raises(DataError, match=rf"^data.sources\[1\].{message}"):
        dataset("joined", tmp_path, sources=[source, source | change]).recordings()
