import json
import tracemalloc
from itertools import chain, repeat

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knapstream.errors import KnapstreamError
from knapstream.files.disk import open_input
from knapstream.http.errors import HttpError
from knapstream.http.routes.bodies import split_body
from knapstream.messages import FileError
from knapstream.wire.framing.source import TooLarge, TooMany
from knapstream.wire.framing.splitting import split_json
from tests.support.records import batch, item

TEXT = '{"id": "é\u2028😀"}\n\n  \t\n{"id": 2}\n{"id": 3}'
LINES = [(1, '{"id": "é\u2028😀"}'.encode()), (4, b'{"id": 2}'), (5, b'{"id": 3}')]
A, B, C = (json.dumps(item(name, 1, 2.5)) for name in "abc")
NEXT = '{"op": "drop_problem"}'


def outcome(data, size=1 << 16, **options):
    """Return the numbered records, and the error that ended them."""
    data, found = data.encode() if isinstance(data, str) else data, []
    try:
        for records in split_json((data[at : at + size] for at in range(0, len(data), size)), **options):
            found += records.numbered
    except FileError as error:
        return found, str(error)
    return found, None


def values(text, size=1 << 16):
    found, error = outcome(text, size)
    assert error is None
    assert not any(b"\n" in record for _, record in found)
    return [json.loads(record) for _, record in found]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_reads_like_the_clean_file(encoding, newline):
    for ending in ("", "\n", "\n\x1a"):
        for size in (1, 2, 3, 7, 4096):
            assert outcome((TEXT + ending).replace("\n", newline).encode(encoding), size) == (LINES, None)


def test_files_joined_with_their_marks_read_as_one():
    assert outcome("1\n".encode("utf-8-sig") + "2\n".encode("utf-8-sig")) == ([(1, b"1"), (2, b"2")], None)


@pytest.mark.parametrize("size", [1, 100])
def test_bytes_that_are_no_text_end_the_input_after_the_lines_before_them(size):
    found, error = outcome(b'1\r2\r"\xe9"\r4', size)
    assert (found, "line 3" in error, "--encoding" in error) == ([(1, b"1"), (2, b"2")], True, True)


PLAIN = st.recursive(
    st.none() | st.floats(allow_nan=False) | st.integers() | st.text('é[]{}",:\\\n', max_size=20),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("a{", max_size=2), inner, max_size=3),
    max_leaves=8,
)
OBJECTS = st.lists(st.dictionaries(st.text("a[", max_size=2), PLAIN, max_size=3), max_size=4)


@given(OBJECTS, st.sampled_from([None, 0, 2, "\t"]), st.booleans(), st.integers(1, 50))
def test_valid_json_gives_its_values_in_any_layout(objects, indent, is_array, size):
    texts = [json.dumps(each, indent=indent, ensure_ascii=False) for each in ([objects] if is_array else objects)]
    assert values("\n".join(texts), size) == objects


@given(st.lists(st.sampled_from([*'{}[],:" \n\n\r1', '"a"', '"a":', "\n{}\n", "{},", "NaN", "\\"])), st.integers(1, 9))
def test_where_the_bytes_are_cut_makes_no_difference(pieces, size):
    assert outcome("".join(pieces), size) == outcome("".join(pieces))


def test_a_value_has_the_number_of_its_first_line_and_an_entry_its_place():
    indented = json.dumps(item("a", 1, 2), indent=1)
    assert [number for number, _ in outcome(f"\n{indented}{indented}\n{A}")[0]] == [2, 7, 13]
    assert list(split_json([b"\n[NaN,\n\n 7]"])) == [("entry", [(1, b"NaN"), (2, b"7")])]


def test_a_value_is_yielded_before_more_is_read():
    def chunks():
        yield from (b'{"a": [\n', b"1]}\n", b"{oops\n")
        raise AssertionError("this read would wait")

    arriving = split_json(chunks())
    assert [next(arriving).numbered for _ in range(2)] == [[(1, b'{"a":[1]}')], [(3, b"{oops")]]


SPREAD = [
    f'{{"op": "batch", "updates": [\n  {A},\n  {B},\n  {C}\n]}}',
    f'{{"op": "batch", "updates": [\n{A},\n{B},\n{C}\n]}}',
    f'{{"op": "batch", "updates": [{A},\n{B}\n]}}',
    f'{{"op": "batch", "updates": [\n  {A}\n]}}',
    f'{{\n"op": "batch",\n"updates":\n[\n{A}\n,\n{B}\n]\n}}',
    f'{{"op": "drop_problem", "meta":\n  {A}\n}}',
    f"[\n{A},\n{B}\n]",
    json.dumps(batch(*map(json.loads, [A, B])), indent=2),
]


def damaged(text):
    for at in range(1, len(text)):
        yield from (text[:at], text[:at] + text[at + 1 :], *(text[:at] + sign + text[at:] for sign in ',"x\n{['))
    yield from (text[1:], f"updates = {text}", text.replace('"op"', "op"), text.replace("\n", " // a note\n"))


def is_json(text):
    try:
        json.loads(text)
    except ValueError:
        return False
    return True


@pytest.mark.parametrize("text", SPREAD)
def test_no_part_of_a_broken_value_is_a_record(text):
    parts = [json.loads(part) for part in (A, B, C)]
    for broken in damaged(text):
        for stream in [] if is_json(broken) else [f"{broken}\n", f"{NEXT}\n{broken}\n{NEXT}\n"]:
            assert not any(is_json(record) and json.loads(record) in parts for _, record in outcome(stream)[0]), stream


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"[\n{A},\n]", "line 3 is not valid JSON (a comma comes before a closing bracket)"),
        (f"[\n{A},\n{B}", "the JSON that starts on line 1 never ends"),
        (f"{A}\n[\n{B}\n]", "line 2 is not valid JSON (an array must be the whole input)"),
    ],
)
def test_the_cause_of_a_stop_is_named(text, said):
    assert said in outcome(text)[1]


def test_the_tail_of_an_array_is_refused():
    found, error = outcome(f"{A},\n{B}\n]}}")
    assert (found, error.startswith("line 1 is not valid JSON")) == ([], True)


@pytest.mark.parametrize("later", [[A, B], [A], ["oops", A], ["{oops", "[1, 2]", "null", A], []])
def test_a_line_that_is_cut_short_is_alone_in_its_fault(later):
    for kept in range(1, len(C)):
        lines = [NEXT, C[:kept], *later]
        assert outcome("\n".join(lines)) == (list(enumerate((line.strip().encode() for line in lines), 1)), None)


@pytest.mark.parametrize("parts_are_harmless", [False, True])
@pytest.mark.parametrize("depth", [6, 900, 5_000])
def test_a_value_that_breaks_after_many_lines_ends_the_input(depth, parts_are_harmless):
    text = f"{NEXT}\n" + '{"meta":\n' * depth + f"{A}\n{B}\n"
    found, error = outcome(text, parts_are_harmless=parts_are_harmless)
    assert (found, "nothing from line 2 on" in error) == ([(1, NEXT.encode())], True)


@pytest.mark.parametrize("line", [b"{\n", b"x\n", b'"\n', b'{"a":\n1 1\n'])
def test_a_body_may_have_only_so_many_broken_lines(line):
    assert len(split_body(line * (10_000 // line.count(b"\n")) + A.encode(), 100_000)) == 10_001
    with pytest.raises(HttpError, match="over 10,000 of its lines are not JSON"):
        split_body(line * 2_000_000, 100_000)


def test_an_array_among_lines_is_one_record():
    assert values(f"[{A}]\n{B}\n[]") == [[json.loads(A)], json.loads(B), []]


@pytest.mark.parametrize(
    ("start", "endless", "error"),
    [
        (b"", b"x", TooLarge),
        (b"", b" ", TooLarge),
        (b'{"a": [\n', b'"some text",\n', TooLarge),
        (b'{"a": [\n', b" " * 20 + b"\n", TooLarge),
        (b"[[", b'"some text",', TooLarge),
        (b"[", b"1,", TooMany),
        (b"", b"\0", FileError),
    ],
)
def test_input_without_an_end_is_refused(start, endless, error):
    with pytest.raises(error):
        list(split_json(chain([start], repeat(endless * 100_000)), megabytes=5, most_entries=1_000))


MANY = 4_000_000


@pytest.mark.parametrize(
    "make",
    [
        lambda: msgpack.packb([1] * MANY),
        lambda: b"\x80" * MANY,
        lambda: b"[" + b"1," * MANY + b"1]",
        lambda: b"[" + b"{}," * MANY + b"NaN]",
        lambda: b"{}\n" * MANY,
        lambda: b"x\n" * MANY,
    ],
)
def test_a_body_of_too_many_updates_is_refused_without_holding_them(make):
    body = make()
    tracemalloc.start()
    try:
        with pytest.raises(HttpError, match="may hold 1,000 updates"):
            split_body(body, 1_000)
        assert tracemalloc.get_traced_memory()[1] < 25_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("body", [b"\x91\x80\x80", b"\x92\x80", b"\x80\xc1", b"\x91" * 5_000 + b"\x01", b"\xdd\xff"])
def test_damaged_msgpack_gives_no_update(body):
    with pytest.raises(HttpError, match="msgpack"):
        split_body(body, 1_000)


@pytest.mark.parametrize(
    "body", [b"[]", b'[ {"a": "},"} ,\t1, [2] ] ', b'[{"a":\r1}]', b'[{"a": NaN}, {}]', b"[1] [2]", '["é"]'.encode()]
)
def test_an_array_is_split_alike_with_and_without_a_last_line_feed(body):
    assert split_body(body, 9) == split_body(body + b"\n", 9)


def test_msgpack_records_keep_their_bytes():
    records = [msgpack.packb(item(name, 0.1, 1), use_single_float=True) for name in "ab"]
    assert split_body(b"".join(records), 2) == split_body(b"\x92" + b"".join(records), 2) == records


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(KnapstreamError, match=r"nowhere\.jsonl: No such file"), open_input(tmp_path / "nowhere.jsonl"):
        pass
