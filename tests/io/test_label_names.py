"""The names of labels, from the lookup tables of other tools."""

import pytest

from gpureg.errors import InputError
from gpureg.io.tables.label_names import freesurfer_names, names_beside, read_label_names

TABLES = {
    "freesurfer": ("#No. Label\n\n17  Left-Hippocampus  220 216 20 0\n", "Left-Hippocampus"),
    "snap": ('# IDX -R- -G- -B-\n  17  255 0 0  1 1 1  "Left hippocampus"\n', "Left hippocampus"),
    "bids": ("index\tname\tabbreviation\n17\tleft hippocampus\tHC\n", "left hippocampus"),
    "csv": ('\ufeff17,"hippocampus, left"\r\n', "hippocampus, left"),
}  # fmt: skip


@pytest.mark.parametrize("tool", TABLES)
def test_a_table_beside_a_label_map_names_its_labels(tool, tmp_path):
    text, name = TABLES[tool]
    (tmp_path / "a_dseg.txt").write_text(text, "utf-8")
    assert names_beside(tmp_path / "a_dseg.nii.gz") == {17: name}


def test_a_table_of_numbers_is_refused(tmp_path):
    (path := tmp_path / "a.csv").write_text("1,2.5,3\n")
    with pytest.raises(InputError, match="id and then its name"):
        read_label_names(path)
    assert names_beside(tmp_path / "a.nii") == {}


def test_freesurfers_numbering_is_told_from_a_plain_count():
    names = freesurfer_names([2, 17, 53, *range(1002, 1036), *range(2002, 2036)])
    assert [names[i] for i in (53, 1024, 2035)] == ["R hippocampus", "L precentral", "R insula"]
    assert not any(freesurfer_names(range(1, count)) for count in range(2, 300))
