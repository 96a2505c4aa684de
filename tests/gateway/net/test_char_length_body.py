import json

import pytest

from tests.support.rig import Exchange

HEAD = b"POST /api/ReceiveDetectiontInfo/ReceiveInspectionInfo HTTP/1.1\r\nHost: g\r\nContent-Length: %d\r\n\r\n"


def record(words):
    fields = {"device_code": "A", "out_barcode": "C", "detection_result": False, "error_message": words}
    return json.dumps(fields, ensure_ascii=False)


@pytest.mark.parametrize("piece", [1, 7, 10_000])
@pytest.mark.parametrize("encoding", ["utf-8", "gb18030"])
def test_a_length_in_characters_equals_one_in_bytes(rig, encoding, piece):
    said = ["焊缝}太窄" * 20, "过", "plain", "焊"]
    stream = b"".join(HEAD % len(record(words)) + record(words).encode(encoding) for words in said)
    client = Exchange(rig, "devices")
    for at in range(0, len(stream), piece):
        client.feed(stream[at : at + piece])
    assert client.value().count(b'"tag":1') == len(said)
    assert [event["defect"] for event in rig.data("inspection.recorded")] == said


def test_a_body_that_is_just_broken_is_refused_after_a_moment_and_the_next_is_served(rig):
    broken, client = record("焊缝").encode()[:-4], Exchange(rig, "devices")
    client.feed(HEAD % len(broken) + broken)
    rig.advance(0.6)
    assert b"not valid JSON" in client.take()
    client.feed(HEAD % len(broken) + broken + HEAD % len(record("a")) + record("a").encode())
    assert (client.value().count(b'"tag":0'), client.value().count(b'"tag":1')) == (1, 1)


def test_the_limit_counts_bytes(make_rig):
    client, text = Exchange(make_rig("[limits]\nrequest_bytes = 300"), "devices"), record("焊" * 150)
    client.feed(HEAD % len(text) + text.encode())
    assert client.answer.status == 413
