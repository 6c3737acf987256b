"""Tables are checked whole, with row numbers, before any work."""

import pytest

from gpureg import InputError, cohort
from gpureg.cohort.tables import PAIRS, SUBJECTS, read_entries


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Müller 脑 (1)").mkdir()
    for name in "a.nii", "b.NII.GZ", "Müller 脑 (1)/a.nii":
        (tmp_path / name).touch()
    return tmp_path


def written(folder, text, encoding="utf-8"):
    (folder / "table.csv").write_text(text, encoding)
    return folder / "table.csv"


def test_every_fault_is_listed_and_nothing_is_written(folder):
    rows = "id,image,diagnoses,set,icv", "a,a.nii,x,train,1", "", "b,gone.nii,x,test,many"
    table = written(folder, "\n".join([*rows, "A,a.nii,x,later", "../up,,x,test,-3"]))
    with pytest.raises(InputError) as refusal:
        cohort.template(table, folder / "out")
    assert refusal.value.field == "subjects"
    assert [line.strip() for line in str(refusal.value).splitlines()[1:]] == [
        "header: unknown column 'diagnoses'; did you mean diagnosis? A leading _ skips a column",
        f"row 4: there is no image file {folder / 'gone.nii'}",
        "row 4: icv is 'many', which is not a number",
        "row 5: the id 'A' repeats that of row 2",
        "row 5: set must be train or test, not 'later'",
        "row 6: the id '../up' cannot be the name of a file",
        "row 6: image is empty",
        "row 6: icv must be above 0",
    ]
    assert not (folder / "out").exists()


def test_a_spreadsheets_table_reads_as_the_clean_one(folder):
    text = "Study\n\nSubject;Image;Set;ICV;_age\n x ;Müller 脑 (1)\\a.nii;Training;1400,5;71\n;;"
    (entry,) = read_entries(written(folder, text, "utf-16"), SUBJECTS)
    assert (entry.id, entry.set, entry.icv) == ("x", "train", 1400.5)
    assert entry.files == {"image": folder / "Müller 脑 (1)" / "a.nii"}


@pytest.mark.parametrize(
    ("text", "layout", "ids"),
    [
        ("image\na.nii\nb.NII.GZ", SUBJECTS, ["a", "b"]),
        ("image\na.nii\nMüller 脑 (1)/a.nii", SUBJECTS, ["1", "2"]),
        ("Fixed,Moving,Fixed mask\na.nii,b.NII.GZ,a.nii", PAIRS, ["a_b"]),
    ],
)
def test_ids_come_from_the_files_if_there_are_none(folder, text, layout, ids):
    assert [entry.id for entry in read_entries(written(folder, text), layout)] == ids


@pytest.mark.parametrize(
    ("text", "words"), [("id,image\n", "no rows"), ("id,mask\na,a.nii", "no column image")]
)
def test_a_table_without_subjects_is_refused_in_one_line(folder, text, words):
    with pytest.raises(InputError, match=f"^[^\n]*{words}$"):
        read_entries(written(folder, text), SUBJECTS)
