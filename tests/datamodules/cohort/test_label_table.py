"""Labels from a table beside the files. Only names matter here, so the recordings need not exist."""

import openpyxl
import pytest

from datamodules.cohort.label_table import with_label_table
from datamodules.cohort.matching import match, words_of
from datamodules.errors import DataError
from datamodules.records import Recording
from datamodules.settings import DataSettings


@pytest.fixture
def labelled(tmp_path):
    def labelled(text, names, **settings):
        if text:
            (tmp_path / "people.csv").write_text(text)
        recordings = [Recording(path=tmp_path / name, subject="") for name in names]
        settings = {"dataset": "folder", "path": tmp_path, "label_table": "people.csv"} | settings
        return with_label_table(recordings, DataSettings(**settings))

    return labelled


def labels(found):
    return [recording.label for recording in found.recordings]


@pytest.mark.parametrize(
    ("id_form", "name_form"),
    [
        ("{}", "raw/signal-{}.csv.gz"),
        ("{}.0", "S{:03}.edf"),
        ("{:03}", "p{}/rest_2.edf"),
        ("Subject{:02}", "Subject{:02}_1.edf"),
        ("SUBJECT {}", "subject-{:03}_2.edf"),
        ("sub-{:03}", "{}.edf"),
        ("sub-{:03}", "run1/S{}_2020.edf"),
        ("s{}.edf", "eeg/s{}.edf"),
        ("{}", "ses-1_P{}.edf"),
    ],
)
def test_ids_match_through_prefixes_padding_and_case_and_1_is_not_10(labelled, id_form, name_form):
    numbers = [1, 2, 10, 11, 100]
    rows = "".join(f"{id_form.format(number)},g{number}\n" for number in reversed(numbers))
    found = labelled("code,group\n" + rows, [name_form.format(number) for number in numbers])
    assert labels(found) == [f"g{number}" for number in numbers] and not found.doubts
    assert [recording.subject for recording in found.recordings] == list(map(id_form.format, numbers))


def test_what_matches_nothing_is_named_on_both_sides_and_the_other_columns_are_traits(labelled):
    text = (
        "Our study\n\nID;Age;Sex;Site;Diagnosis\nP1;31;F;Oslo;ill\nP2;40;n/a;Oslo;well\nP3;7;M;Rome;ill\nP4;9;M;Rome;\n"
    )
    found = labelled(text, ["P1_a.edf", "P1_b.edf", "P2_a.edf", "C3_a.edf", "P4_a.edf", "P10_a.edf"])
    assert [(one.subject, one.label, one.site, one.traits) for one in found.recordings[1:]] == [
        ("P1", "ill", "Oslo", {"age": "31", "sex": "F"}),
        ("P2", "well", "Oslo", {"age": "40"}),
    ]
    strays, absent, blank = found.doubts
    assert "C3_a.edf, P10_a.edf" in strays and absent.endswith(": P3.") and blank.endswith(": P4.")


@pytest.mark.parametrize("first", ["", "no"])
def test_row_numbers_are_not_taken_for_ids(labelled, first):
    found = labelled(f"{first},subject.id,Group\n1,3,c\n2,1,a\n3,7,b\n", ["1.edf", "2.edf", "3.edf"])
    assert labels(found) == ["a", "c"]


def test_an_unnamed_first_column_may_hold_the_ids(labelled):
    assert labels(labelled(",age,ill\ns1,5,1\ns2,5,0\ns3,6,0\n", ["s1.edf", "s2.edf", "s3.edf"])) == ["1", "0", "0"]


def test_a_row_for_each_file_keeps_a_person_together(labelled):
    found = labelled("file,patient,state\na.edf,ann,on\nb.edf,ann,off\nc.edf,bob,on\n", ["a.edf", "b.edf", "c.edf"])
    assert [(one.subject, one.label) for one in found.recordings] == [("ann", "on"), ("ann", "off"), ("bob", "on")]


def test_groups_that_share_numbers_are_told_apart_by_the_ids_or_reported(labelled):
    names = ["H/1.edf", "H/2.edf", "MDD/1.edf", "MDD/2.edf"]
    assert labels(labelled("id,group\nH1,a\nH2,b\nMDD1,c\nMDD2,d\n", names)) == list("abcd")
    assert "H/1.edf and MDD/1.edf" in labelled("id,group\n1,a\n2,b\n", names).doubts[0]


def test_a_workbook_is_a_table(labelled, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Participants"], [], ["Subject", "Group"], [1, "ill"], [2, "well"]):
        book.active.append(row)
    book.save(tmp_path / "people.xlsx")
    assert labels(labelled("", ["s01.edf", "s02.edf"], label_table="people.xlsx")) == ["ill", "well"]


@pytest.mark.parametrize(
    ("text", "names", "message", "fix"),
    [
        ("id,a,b\n1,x,y\n2,y,x\n3,x,x\n", "1 2 3", "--label-column: a, b", {"label_column": "B"}),
        ("old,new,group\n5,6,x\n6,5,y\n", "5 6", "old, new .* --subject-column", {"subject_column": "new"}),
        ("id,group\n1,x\n2,y\n", "a1_1 a1_2 a2_1 a2_2", "more than one number .* --pattern", None),
        ("id,group\n1,x\n01,y\n2,y\n", "1 2", "line 3: 01 has a different group", None),
        ("id,group\nann,x\nbob,y\n", "1 2", "no column .* matches names such as 1.edf", None),
    ],
)
def test_what_cannot_be_known_is_asked(labelled, text, names, message, fix):
    names = [f"{name}.edf" for name in names.split()]
    with pytest.raises(DataError, match=message):
        labelled(text, names)
    if fix:
        assert labels(labelled(text, names, **fix))[0] == "y"


def test_one_file_that_holds_an_id_whole_shows_that_other_prefixes_are_other_people():
    found = match(map(words_of, ["P1", "P2", "P3"]), [[name] for name in ("C1.edf", "C2.edf", "C3.edf", "P1.edf")])
    assert found.ids == [None, None, None, ("p", 1)]
