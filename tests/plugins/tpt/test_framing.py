import json
from functools import partial

import pytest

from gateway.intake import char_length
from gateway.intake.json_reader import JsonReader
from plugins.tpt.framing import Framer, LostFraming, frame

ONE = {"type": "STATUS", "message": "過電壓}許功蓋", "channels": [{"a": "1"}, {"b": "2"}]}
TWO = {"type": "REPORT", "note": "😀"}
READER = JsonReader("cp950", 64)
is_whole = partial(char_length.is_whole, READER)


def text(message):
    return json.dumps(message, ensure_ascii=False)


def counted(body, length):
    return b"%08d%s" % (length, body)


def read(pieces, max_bytes=1000):
    framer, found = Framer(max_bytes, "cp950", is_whole), []
    for piece in pieces:
        framer.feed(piece)
        found += iter(framer.next_frame, None)
    return framer.form, found


WRITERS = {
    "prefix": ("prefix", lambda m: frame(text(m).encode(), "prefix")),
    "prefix and CRLF": ("prefix+crlf", lambda m: frame(text(m).encode(), "prefix+crlf")),
    "CRLF": ("crlf", lambda m: frame(text(m).encode(), "crlf")),
    "bare LF": ("crlf", lambda m: text(m).encode() + b"\n"),
    "indented": ("crlf", lambda m: json.dumps(m, indent=2).replace("\n", "\r\n").encode() + b"\r\n"),
    "code points counted": ("prefix", lambda m: counted(text(m).encode(), len(text(m)))),
    "UTF-16 units counted": ("prefix", lambda m: counted(text(m).encode(), len(text(m).encode("utf-16-le")) // 2)),
    "characters counted, and CRLF": ("prefix+crlf", lambda m: counted(text(m).encode(), len(text(m))) + b"\r\n"),
    "mark before the length": ("prefix", lambda m: b"\xef\xbb\xbf" + frame(text(m).encode(), "prefix")),
    "mark in the body": ("prefix", lambda m: frame(text(m).encode("utf-8-sig"), "prefix")),
    "mark before a line": ("crlf", lambda m: frame(text(m).encode("utf-8-sig"), "crlf")),
    "NULs counted": ("prefix", lambda m: frame(text(m).encode() + b"\0\0", "prefix")),
    "NULs between": ("prefix", lambda m: frame(text(m).encode(), "prefix") + b"\0\0"),
    "NULs in a line": ("crlf", lambda m: text(m).encode() + b"\0\r\n\0"),
    "UTF-16 body": ("prefix", lambda m: frame(text(m).encode("utf-16"), "prefix")),
    "UTF-16 body, characters counted": ("prefix", lambda m: counted(text(m).encode("utf-16"), len(text(m)))),
    "UTF-16 line": ("crlf", lambda m: (text(m) + "\r\n").encode("utf-16")),
    "UTF-16 with a narrow CRLF": ("crlf", lambda m: frame(("\ufeff" + text(m)).encode("utf-16-be"), "crlf")),
    "UTF-32 line": ("crlf", lambda m: frame(text(m).encode("utf-32"), "crlf")),
    "big-endian UTF-32 line": ("crlf", lambda m: ("\ufeff" + text(m) + "\r\n").encode("utf-32-be")),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_form_is_read_whole_bytewise_and_cut_anywhere(name):
    form, write = WRITERS[name]
    stream = write(ONE) + write(TWO) + write(ONE)
    cuts = [[stream[:at], stream[at:]] for at in range(1, len(stream))]
    for pieces in [[stream], [bytes([byte]) for byte in stream], *cuts]:
        found, frames = read(pieces)
        assert (found, [READER.read(body)[0] for body in frames]) == (form, [ONE, TWO, ONE]), pieces


@pytest.mark.parametrize("length", [len, lambda body: len(body.decode("cp950"))], ids=["bytes", "characters"])
def test_the_ansi_code_page_is_read(length):
    body = text(ONE).encode("cp950")
    stream = counted(body, length(body)) * 2
    assert read([stream])[1] == read([bytes([byte]) for byte in stream])[1] == [body, body]


@pytest.mark.parametrize("faulty", ['{"a": 過電壓 "b":"c"}', '{"過電壓"'])
def test_a_faulty_frame_with_a_true_length_does_not_swallow_the_next(faulty):
    bodies = [faulty.encode(), b'{"ok": 1}']
    assert read([b"".join(frame(body, "prefix") for body in bodies)])[1] == bodies


@pytest.mark.parametrize("stream", [b"GET / HTTP/1.1", b"+000_012{}", b"00000002{}{}0000000", b"1234567{"])
def test_a_stream_without_lengths_is_lost(stream):
    with pytest.raises(LostFraming, match="8 digits"):
        read([stream])


@pytest.mark.parametrize("pieces", [[b"00001001"], [b"{", *[b"x" * 100] * 11], [b"{" + b"x" * 1001 + b"\r\n"]])
def test_an_oversized_frame_is_refused_before_it_has_all_come(pieces):
    with pytest.raises(LostFraming, match="frame_bytes"):
        read(pieces)


def test_a_frame_of_just_the_limit_passes():
    body = b"{" + b" " * 998 + b"}"
    assert read([frame(body, "prefix")])[1] == read([frame(body, "crlf")])[1] == [body]
