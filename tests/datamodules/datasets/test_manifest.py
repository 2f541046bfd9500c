import pytest

from datamodules.errors import DataError
from datamodules.records import ReadHints, Recording


@pytest.fixture
def manifest(dataset, tmp_path, write_edf):
    write_edf(tmp_path / "a.edf", annotations=[(1, 2, "Seizure focal"), (4, 1, "chewing"), (6, None, "photic")])
    write_edf(tmp_path / "b.edf")

    def build(text, events="", **settings):
        (tmp_path / "list.csv").write_text(text, encoding="utf-8")
        (tmp_path / "events.csv").write_text(events, encoding="utf-8")
        return dataset("manifest", tmp_path / "list.csv", **settings)

    return build


def spans(events):
    return [(event.start_seconds, event.stop_seconds, event.label) for event in events]


def test_every_column_is_read(manifest, tmp_path):
    text = "Path,Subject,Label,start_seconds,stop_seconds,site,sfreq,unit\nx\\a.npy,007,NA,1.5,9,Seoul,250,\u00b5V\n"
    expected = {"subject": "007", "label": "NA", "start_seconds": 1.5, "stop_seconds": 9, "site": "Seoul"}
    hints = ReadHints(sfreq=250, unit="uV")
    assert manifest(text).recordings() == [Recording(path=tmp_path / "x/a.npy", hints=hints, **expected)]


def test_all_bad_rows_are_reported_together(manifest):
    rows = [",s,x,,,", "a.edf,,x,,,", "a.edf,s,,,,", "a.edf,s,x,soon,,", "a.edf,s,x,0,,", "a.edf,s,x,,-1,"]
    rows += ["a.edf,s,x,,,ohm", "a.edf,s,x,,,"]
    with pytest.raises(DataError) as refusal:
        manifest("\n".join(["path,subject,label,stop_seconds,sfreq,unit", *rows])).recordings()
    assert [f"list.csv, line {line}" in str(refusal.value) for line in range(2, 10)] == [True] * 7 + [False]


def test_a_table_without_labels_says_how_to_give_them(manifest):
    with pytest.raises(DataError, match=r"gives no labels.*diagnosis.*data.annotations"):
        manifest("path,subject,diagnosis\na.edf,s,x\n").recordings()


def test_subjects_that_differ_only_in_case_are_pointed_out(manifest):
    module = manifest("path,subject,label\na.edf,S1,x\nb.edf,s1,x\n")
    module.recordings()
    assert "S1 and s1" in module.notes[0]


@pytest.mark.parametrize("typed", ["SZ", "sz.", "\uff53\uff5a"])
def test_a_label_typed_in_two_ways_is_pointed_out_until_it_is_merged(manifest, typed):
    files = ("path,subject,events\na.edf,s,events.csv\n", f"onset,duration,label\n1,1,sz\n3,1,{typed}\n")
    apart, merged = manifest(*files), manifest(*files, labels={typed: "sz"})
    assert apart.recordings() == merged.recordings()
    assert typed in apart.notes[0]
    assert merged.notes == []


@pytest.mark.parametrize("column", ["label", "trial_type", "eventType"])
def test_events_come_from_their_file(manifest, column):
    events = f"onset,duration,{column}\n8,2.2,sz\n0,10,bckg\n1,2,sz\n4,1,BAD_move\n5,0,click\n"
    module = manifest("path,subject,events\na.edf,s1,events.csv\nb.edf,s2,\n", events)
    first, second = module.recordings()
    assert spans(first.events) == [(1, 3, "sz"), (8, 10, "sz")]
    assert spans(first.bad_stretches) == [(4, 5, "BAD_move")]
    assert (first.label, second.events) == (None, ())
    assert "1 event(s)" in module.notes[0]
    assert "b.edf" in module.notes[1]


def test_one_events_table_can_serve_many_recordings(manifest):
    events = "path,onset,stop,label\nx/../b.edf,1,3,sz\n"
    first, second = manifest("path,subject,events\na.edf,s1,events.csv\nb.edf,s2,events.csv\n", events).recordings()
    assert (first.events, spans(second.events)) == ((), [(1, 3, "sz")])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a.edf,9,5,sz", "outside a.edf, which lasts 10 s"),
        ("a.edf,-6,5,sz", "outside"),
        ("a.edf,5,-2,sz", "before it starts"),
        ("a.edf,5,,sz", "duration is blank"),
        ("c.edf,1,2,sz", "names no file"),
        (",1,2,sz", "names no file"),
        ("b.edf,1,2,sz", "does not name events.csv"),
    ],
)
def test_a_bad_event_is_refused_with_file_and_line(manifest, row, cause):
    module = manifest("path,subject,events\na.edf,s1,events.csv\nb.edf,s2,\n", f"path,onset,duration,label\n{row}\n")
    with pytest.raises(DataError, match=f"events.csv, line 2.*{cause}"):
        module.recordings()


def test_a_missing_events_file_is_refused_but_a_missing_recording_is_listed(manifest):
    with pytest.raises(DataError, match=r"list.csv, line 2: the events file 'gone.csv'"):
        manifest("path,subject,events\na.edf,s,gone.csv\n").recordings()
    (recording,) = manifest(
        "path,subject,events\ngone.edf,s,events.csv\n", "onset,duration,label\n99,1,sz"
    ).recordings()
    assert spans(recording.events) == [(99, 100, "sz")]


def test_events_come_from_annotations(manifest):
    text = "path,subject\na.edf,s1\nb.edf,s2\n"
    first, second = manifest(text, annotations=["seizure*"]).recordings()
    assert (spans(first.events), second.events) == ([(1, 3, "Seizure focal")], ())
    with pytest.raises(DataError, match=r"no annotation matches 'spike'.*chewing"):
        manifest(text, annotations=["spike"]).recordings()
    with pytest.raises(DataError, match="no duration"):
        manifest(text, annotations=["photic"]).recordings()


def test_an_early_event_is_cut_and_a_faulty_one_costs_only_its_recording(dataset, tmp_path, write_edf):
    for name in "ab":
        write_edf(tmp_path / f"{name}.edf")
    (tmp_path / "manifest.csv").write_text("path,subject,events\na.edf,s1,events.csv\nb.edf,s2,events.csv\n")
    (tmp_path / "events.csv").write_text("path,onset,duration,label\na.edf,-1,5,sz\nb.edf,5000,900,sz\n")
    module = dataset("manifest", tmp_path, skip_bad_files=True)
    (recording,) = module.recordings()
    assert [(event.start_seconds, event.stop_seconds) for event in recording.events] == [(0, 4)]
    assert "line 3: the event from 5000" in module.notes[0] and "Trimmed 1 event(s)" in module.notes[1]


def test_an_annotation_that_begins_before_the_recording_is_cut(dataset, tmp_path, write_edf):
    write_edf(tmp_path / "a.edf", annotations=[(-5, 1, "sz"), (-2, 6, "sz")])
    module = dataset("folder", tmp_path, pattern="{subject}.edf", annotations=["sz"])
    assert [(event.start_seconds, event.stop_seconds) for event in module.recordings()[0].events] == [(0, 4)]
    assert "start before their recording" in module.notes[0]
