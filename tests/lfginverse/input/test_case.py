import pytest

from lfginverse.errors import InputError
from lfginverse.input.case import read_case
from lfginverse.input.context import Resources

CASE = 'title = "Süd"\r\n[model]\r\nkind = "first-order"\r\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_by_notepad(tmp_path, encoding):
    (tmp_path / "case.toml").write_bytes(CASE.encode(encoding))
    assert read_case(tmp_path, Resources()).content.title == "Süd"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (CASE.replace("kind = ", "kind =\xa0").encode(), "Line 3 has a no-break"),
        (CASE.replace("Süd", "表").encode("cp932"), "Save the file as UTF-8"),
        (b'by = "site"', r"\[model\] is missing"),
    ],
)
def test_a_fault_that_cannot_be_seen_is_named(tmp_path, data, words):
    (tmp_path / "case.toml").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_case(tmp_path, Resources())
