"""Text files as editors and spreadsheets save them."""

import pytest

from climstat import ClimstatError
from climstat.inputs.tables.text import Text, decoded


def text_of(raw, folder):
    (folder / "a.txt").write_bytes(raw)
    return decoded(folder / "a.txt")


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_unicode_with_or_without_its_mark(encoding, mark, tmp_path):
    assert text_of(f"{mark}été\x1a".encode(encoding), tmp_path) == Text("été", guessed=False)


def test_the_mark_of_utf_32_begins_as_that_of_utf_16(tmp_path):
    assert text_of("\ufeffété".encode("utf-32-le"), tmp_path).content == "été"
    assert text_of("\ufeff一".encode("utf-16-be"), tmp_path).content == "一"


def test_a_guessed_encoding_is_doubted_only_where_it_matters(tmp_path):
    text = text_of("été".encode("cp1252"), tmp_path)
    assert text == Text("été", guessed=True)
    assert "if été is garbled" in text.doubt_about(["run", "été"], "a.txt")
    assert text.doubt_about(["run"], "a.txt") == Text("été", guessed=False).doubt_about("été", "a.txt") == ""
    assert "à, é, è and 1 more is" in text.doubt_about("à é è ù", "a.txt")


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"ab\0c", "not a text file"),
        (b"ab\0\xc3\xa9\xe9", "not a text file"),
        (b"\x81", "not a text file"),
        (b"\xff\xfe\0\0\0\0\x11\0", "not a text file"),
        (b"\n\xe9\n\xc3\xa9", "line 2 is not in UTF-8"),
    ],
)
def test_what_cannot_be_decoded(raw, cause, tmp_path):
    with pytest.raises(ClimstatError, match=cause):
        text_of(raw, tmp_path)


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(ClimstatError, match=r"a\.txt: No such file"):
        decoded(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("raw", "content"), [(b'a\r\nb\r"c\rd"\r"e\r"', 'a\nb\n"c\rd"\n"e\r"'), (b'5" rain\rb', '5" rain\nb')]
)
def test_a_carriage_return_ends_a_line_except_within_quotes(raw, content, tmp_path):
    assert text_of(raw, tmp_path).content == content
