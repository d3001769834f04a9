import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from knapstream.errors import KnapstreamError
from knapstream.files.lines import open_input, read_lines, split_lines

TEXT = '{"id": "é\u2028😀"}\n\n  \t\n{"id": 2}\n{"id": 3}'
LINES = [(1, '{"id": "é\u2028😀"}'.encode()), (4, b'{"id": 2}'), (5, b'{"id": 3}')]


def read(data, **options):
    return [line for batch in read_lines(io.BytesIO(data), **options) for line in batch]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_reads_like_the_clean_file(encoding, newline):
    for ending in ("", "\n"):
        data = (TEXT + ending).replace("\n", newline).encode(encoding)
        for read_bytes in (1, 2, 3, 7, 4096):
            assert read(data, read_bytes=read_bytes) == LINES


@given(st.lists(st.text("ab \r\n", max_size=4).map(str.encode)))
def test_where_the_bytes_are_cut_makes_no_difference(chunks):
    expected = [(number, line) for number, line in enumerate(b"".join(chunks).splitlines(), 1) if line.strip()]
    assert [line for batch in split_lines(chunks) for line in batch] == expected


def test_files_joined_with_their_marks_read_as_one():
    assert read("a\n".encode("utf-8-sig") + "b\n".encode("utf-8-sig")) == [(1, b"a"), (2, b"b")]


def test_an_endless_line_is_cut_but_stays_too_long():
    (_, long), after = read(b"x" * 100_000 + b"\nnext\n", longest=100, read_bytes=64)
    assert 100 < len(long) < 300
    assert after == (2, b"next")


def test_broken_utf16_spoils_only_its_own_line():
    first, second, third = read("a\n".encode("utf-16") + b"\x00\xdc" + "\nc\n".encode("utf-16-le"))
    assert (first, third) == ((1, b"a"), (3, b"c"))
    with pytest.raises(UnicodeDecodeError):
        second[1].decode()


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(KnapstreamError, match=r"nowhere\.jsonl: No such file"), open_input(tmp_path / "nowhere.jsonl"):
        pass
