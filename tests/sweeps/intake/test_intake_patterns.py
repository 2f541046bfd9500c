from pathlib import PurePath

import pytest

from datamodules.datasets.paths import match_pattern
from sweeps.intake.patterns import infer_pattern

PEOPLE = (("adhd", "1", "ann"), ("adhd", "2", "bob"), ("ctl", "3", "cy"), ("ctl", "4", "di"))


def paths(*forms):
    return [PurePath(form.format(g=group, n=n, name=name)) for group, n, name in PEOPLE for form in forms]


@pytest.mark.parametrize(
    ("forms", "expected"),
    [
        (["{g}/s{n}.edf"], "{label}/{subject}.edf"),
        (["{g}/s{n}_rest.edf"], "{label}/{subject}_rest.edf"),
        (["{g}/s{n}_day_1.edf", "{g}/s{n}_night_1.edf"], "{label}/{subject}_*.edf"),
        (["{g}/sub-0{n}.EDF"], "{label}/{subject}.edf"),
        (["{g}/{g}_{n}.set"], "{label}/{subject}.set"),
        (["{g}/PN0{n}-1.edf", "{g}/PN0{n}-2.edf"], "{label}/{subject}-*.edf"),
        (["{g}/{name}_1.edf", "{g}/{name}_2.edf"], "{label}/{subject}_*.edf"),
        (["{g}/{name}.fif.gz"], "{label}/{subject}.fif.gz"),
        (["{g}/p{n}/run1.edf", "{g}/p{n}/run2.edf"], "{label}/{subject}/*.edf"),
        (["{g}/open/s{n}.edf", "{g}/closed/s{n}.edf"], "{label}/*/{subject}.edf"),
        (["raw/train/{g}/s{n}.edf", "raw/test/{g}/s{n}.edf"], "raw/*/{label}/{subject}.edf"),
        (["{g}/20210304_s{n}.edf", "{g}/20210305_s{n}.edf"], "{label}/*_{subject}.edf"),
        (["{g}/s{n}.edf", "{g}/more/s{n}.bdf"], "{label}/**/{subject}.*"),
        (["{g}_{n}.edf"], "{label}_{subject}.edf"),
        (["s{n}_{g}.edf"], "{subject}_{label}.edf"),
        (["s{n}/open.edf", "s{n}/closed.edf"], "{subject}/{label}.edf"),
        (["{g}/s{n}.edf", "{g}/s{n}_again.edf"], "{label}/{subject}{?_*}.edf"),
        (["{g} S{n} EC.edf", "{g}  S{n}  EO.edf"], "{label} {subject} *.edf"),
        (["{g} S{n} EC.edf", "{g} S{n} EO.edf", "692115{n}_{g} S{n} EO.edf"], "{?*_}{label} {subject} *.edf"),
        (["{g} S{n} EC.edf", "{g} S{n} EO.edf", "Copy of {g} S{n} EO.edf"], "{?* }{label} {subject} *.edf"),
    ],
)
def test_the_pattern_finds_every_file_and_four_people(tmp_path, forms, expected):
    listed = paths(*forms)
    assert infer_pattern(listed) == (expected, True)
    for path in listed:
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).touch()
    matches = match_pattern(tmp_path, expected)
    assert (len(matches), len({match.subject for match in matches})) == (len(listed), 4)


@pytest.mark.parametrize(
    "forms", [["s{n}.edf"], ["s{n}/run1.edf", "s{n}/run2.edf"], ["train/s{n}.edf", "test/t{n}.edf"], ["{name}.edf"]]
)
def test_no_label_is_invented(forms):
    assert not infer_pattern(paths(*forms)).labelled


def test_names_that_would_split_one_person_in_two_give_no_pattern():
    assert infer_pattern(paths("{g}/p_s{n}.edf", "{g}/p_s{n}_again.edf")) is None
