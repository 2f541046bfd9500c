import pytest

from datamodules.datasets.paths import Match, match_pattern
from datamodules.errors import DataError


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def test_paths_give_subject_and_label_and_strays_are_noted(dataset, tmp_path):
    touch(tmp_path, "ill/007_day_1.edf", "ill/007_night_1.EDF", "well/8_day.edf")
    touch(tmp_path, "well/._8_day.edf", "well/stray.edf", "well/photo.png")
    module = dataset("folder", tmp_path, pattern="{label}/{subject}_*.edf")
    assert [(r.label, r.subject) for r in module.recordings()] == [("ill", "007"), ("ill", "007"), ("well", "8")]
    assert module.notes == ["Left out 1 file(s) that do not match {label}/{subject}_*.edf: well/stray.edf."]


def test_a_folder_of_channel_files_is_one_recording(dataset, tmp_path):
    touch(tmp_path, "Oslo/ill/p1/Fp1.txt", "Oslo/ill/p1/Fp2.txt")
    assert match_pattern(tmp_path, "{site}\\{label}\\{subject}/") == [
        Match(tmp_path / "Oslo/ill/p1", "p1", "ill", "Oslo")
    ]
    module = dataset("folder", tmp_path, pattern="*/{label}/{subject}")
    assert (len(module.recordings()), module.notes) == (1, [])


@pytest.mark.linux("symbolic links")
def test_any_depth_repeated_fields_and_a_link_that_loops(tmp_path):
    touch(tmp_path, "x/y/a/a.edf", "b/b.edf", "c/d.edf")
    (tmp_path / "x/loop").symlink_to(tmp_path)
    assert [match.subject for match in match_pattern(tmp_path, "**/{subject}/{subject}.edf")] == ["b", "a"]


def test_annotations_stand_in_for_a_label(dataset, tmp_path, write_edf):
    write_edf(tmp_path / "p1.edf", annotations=[(2, 3, "seizure")])
    (recording,) = dataset("folder", tmp_path, pattern="{subject}.edf", annotations=["seizure"]).recordings()
    assert [(event.start_seconds, event.stop_seconds) for event in recording.events] == [(2, 5)]


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("{label}/*.edf", "has no {subject}"),
        ("*/{subject}.edf", "has no {label}"),
        ("{group}/{subject}.edf", "{group} is not a field"),
        ("../{label}/{subject}.edf", "leads out"),
        ("{label}/{subject}" + "*a" * 9, "at most"),
        ("{label}/{subject}.bdf", "such as ill/a.edf"),
    ],
)
def test_a_bad_pattern_is_refused(dataset, tmp_path, pattern, cause):
    touch(tmp_path, "ill/a.edf")
    with pytest.raises(DataError, match=f"data.pattern: .*{cause}"):
        dataset("folder", tmp_path, pattern=pattern).recordings()
