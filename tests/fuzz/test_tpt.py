import json
from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from plugins.tpt.framing import Framer, LostFraming, frame
from tests.fuzz import samples
from tests.fuzz.strategies import objects, seeded, texts
from tests.fuzz.targets import READER, is_whole


def text(message, **options):
    return json.dumps(message, ensure_ascii=False, **options)


WRITERS = [
    lambda m: frame(text(m).encode(), "prefix"),
    lambda m: frame(text(m).encode(), "prefix+crlf"),
    lambda m: frame(text(m).encode(), "crlf"),
    lambda m: frame(text(m).encode("utf-8-sig"), "crlf"),
    lambda m: frame(text(m).encode("utf-16"), "prefix"),
    lambda m: frame(text(m, indent=1).replace("\n", "\r\n").encode(), "crlf"),
    lambda m: b"%08d%s" % (len(text(m)), text(m).encode()),
    lambda m: b"%08d%s\r\n" % (len(text(m).encode("utf-16-le")) // 2, text(m).encode()),
    lambda m: (text(m, indent=1).replace("\n", "\r\n").replace("}\r", "} \r") + "\r\n").encode("utf-16"),
    lambda m: ("\ufeff" + text(m) + "\r\n").encode("utf-32-be"),
]
sizes = st.lists(st.integers(1, 60), min_size=1, max_size=5)


def pieces(stream, lengths):
    at = 0
    while at < len(stream):
        for length in lengths:
            yield stream[at : (at := at + length)]


@seeded(250)
@given(st.lists(objects, min_size=1, max_size=3), st.sampled_from(WRITERS), sizes)
def test_messages_come_out_as_they_went_in_however_they_are_framed_and_cut(contents, write, lengths):
    messages = [{"type": "STATUS", "more": each} for each in contents]
    framer, found = Framer(2**20, "cp950", is_whole), []
    for piece in pieces(b"".join(map(write, messages)), lengths):
        framer.feed(piece)
        found += iter(framer.next_frame, None)
    assert [READER.read(body)[0] for body in found] == messages
    assert {type(body) for body in found} == {bytes}


@seeded(150)
@given(st.lists(st.sampled_from([b"{", b"}", b"\n", b"\r", b" ", b"a", b"\0", b"\xef\xbb\xbf"]), max_size=30), sizes)
def test_where_lines_end_does_not_depend_on_the_cuts(marks, lengths):
    def lines(parts):
        framer, found = Framer(2**20, "cp950", is_whole), []
        with suppress(LostFraming):
            for part in parts:
                framer.feed(part)
                found += iter(framer.next_frame, None)
        return found

    stream = b"{" + b"".join(marks)
    assert lines(pieces(stream, lengths)) == lines([stream])


def test_each_message_of_a_session_is_answered_in_turn_and_an_ok_is_on_record(rig):
    cabinet = rig.cabinet()
    faults = st.dictionaries(st.sampled_from(["channel", "record_path", "timestamp", "more"]), objects | texts)

    @seeded(60)
    @given(st.lists(st.tuples(texts, faults), min_size=1, max_size=4), sizes)
    def check(reports, lengths):
        paths = ["C:\\" + "".join(filter(str.isprintable, name)) for name, _ in reports]
        messages = [
            cabinet.message("REPORT", channel="CH001", record_path=path) | changes
            for path, (_, changes) in zip(paths, reports, strict=True)
        ]
        before = len(rig.events("channel.report"))
        for piece in pieces(b"".join(frame(samples.encode(each), "prefix") for each in messages), lengths):
            cabinet.feed(piece)
        acks = cabinet.received()
        assert [ack["reply_to"] for ack in acks] == [each["msg_id"] for each in messages]
        assert all(ack["ack"] == "OK" for ack, (_, changes) in zip(acks, reports, strict=True) if not changes)
        assert len(rig.events("channel.report")) - before == [ack["ack"] for ack in acks].count("OK")

    check()
