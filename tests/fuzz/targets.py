"""What must hold for any bytes at all. Each target is a method that takes them, and raises if it does not hold.

Where a target has variants, such as a route or an encoding, the first byte chooses.
"""

import json
import math
from contextlib import suppress
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import msgspec

from gateway.base.errors import BadInput, SetupError
from gateway.config.load import load_settings
from gateway.intake import char_length
from gateway.intake.coerce import coerce
from gateway.intake.json_reader import JsonReader, ascii_json
from gateway.intake.redact import before_password, without_passwords
from gateway.intake.text import decode_text, marked_encoding
from gateway.intake.times import read_time
from gateway.service.discovery import schema_of
from plugins.bridge.settings import BRIDGE_BASE
from plugins.tpt.framing import Framer, LostFraming
from tests.fuzz import samples
from tests.support import erp
from tests.support.rig import MONDAY_MORNING, Rig, plugins

READER = JsonReader("cp950", 64)
ZONES = [ZoneInfo("Asia/Shanghai"), ZoneInfo("America/New_York")]
ROUTES = ["orders", "staffMembers", "shifts", "stocks", "overheadCosts"]
LISTS = {
    "orders": ["orders?limit=2", BRIDGE_BASE + "operations?limit=2&embed=specification"],
    "shifts": [BRIDGE_BASE + "workplaces/shifts?limit=2"],
    "staffMembers": ["staff?limit=2"],
}
PIECES = [2**16, 1, 7, 100]
is_whole = partial(char_length.is_whole, READER)


def chosen(options, data):
    return options[data[0] % len(options) if data else 0], data[1:]


def frames_of(stream, piece, most=2**20):
    framer, found = Framer(most, "cp950", is_whole), []
    with suppress(LostFraming):
        for at in range(0, len(stream), piece):
            framer.feed(stream[at : at + piece])
            found.extend(iter(framer.next_frame, None))
    return found


def strict_object(raw):
    """What the standard library reads, if that is an object with one meaning for every reader, and otherwise None."""

    def number(kind):
        return lambda text: kind(text) if len(text) < 300 and math.isfinite(float(text)) else int("no number")

    with suppress(ValueError, RecursionError):
        value = json.loads(raw.decode(), parse_constant=int, parse_float=number(float), parse_int=number(int))
        json.dumps(value, ensure_ascii=False).encode()  # half a surrogate pair is no text
        return value if type(value) is dict and raw.count(b"[") + raw.count(b"{") <= 64 else None


class Targets:
    def __init__(self, folder):
        self.folder, self.rig = folder, Rig(folder)
        routes = self.rig.gateway.devices.routes + self.rig.gateway.api.routes
        bodies = (route.body for route in routes if isinstance(route.body, msgspec.StructMeta))
        self.shapes = list(dict.fromkeys(bodies))

    def close(self):
        self.rig.kill()

    def framing(self, data):
        piece, stream = chosen(PIECES, data)
        at = 0
        for body in frames_of(stream, piece, 2000):
            body = body.lstrip(b"\0")
            at = stream.find(body, at)
            assert at >= 0, "a frame is a part of the stream that no other frame has"
            at += len(body)

    def session(self, data):
        piece, stream = chosen(PIECES, data)
        wire = self.rig.cabinet(link=False)
        for at in range(0, len(stream), piece):
            wire.protocol.dataReceived(stream[at : at + piece])
        self.rig.advance(0)
        assert wire.value().isascii()
        for ack in wire.received():
            assert ack["ack"] == "OK" or (ack["ack"] == "NG" and ack["message"]), ack
            assert "the gateway failed" not in ack["message"]
        wire.close()

    def json(self, data):
        before_password(data, "cp950")
        valid = strict_object(data)
        try:
            value, repairs = READER.read(data)
        except BadInput as error:
            assert valid is None, error
            assert str(error).isprintable()
            return
        assert valid is None or repr(value) == repr(valid), repairs
        assert json.loads(ascii_json(value)) == value
        ascii_json(without_passwords(value))

    def text(self, data):
        code_page, raw = chosen(["cp950", "gb18030", "cp1252", "cp932"], data)
        with suppress(BadInput):
            text, repairs = decode_text(raw, code_page)
            assert repairs or text.encode() == raw
            assert (
                marked_encoding(raw)[0] or raw.decode(errors="ignore").encode() != raw or raw.startswith(text.encode())
            )

    def shape(self, data):
        shape, raw = chosen(self.shapes, data)
        with suppress(BadInput):
            assert isinstance(coerce(READER.read_value(raw)[0], shape), shape)

    def time(self, data):
        zone, raw = chosen(ZONES, data)
        with suppress(BadInput):
            moment = read_time(raw.decode(errors="ignore"), zone, near=MONDAY_MORNING)
            assert moment.utcoffset() is not None
            assert datetime.fromisoformat(moment.isoformat()).timestamp() == moment.timestamp()

    def settings(self, data):
        (self.folder / "gateway.toml").write_bytes(data)
        with suppress(SetupError):
            load_settings(self.folder / "gateway.toml", schema_of(plugins()))

    def erp(self, data):
        route, document = chosen(ROUTES, data)
        self._all_or_nothing(lambda: erp.download(self.rig, document, route))

    def csv(self, data):
        encoding, file = chosen(samples.ENCODINGS, data)
        self._all_or_nothing(lambda: self.rig.api("POST", f"import?encoding={encoding}", file))

    def xlsx(self, data):
        self._all_or_nothing(lambda: self.rig.api("POST", "import", samples.workbook(data)))

    def _all_or_nothing(self, send):
        before = self.rig.store.journal.head.sequence
        answer = send()
        if answer.status != 200:
            assert answer.status in (400, 409, 422) and answer.json["message"], answer.body
            assert self.rig.store.journal.head.sequence == before
        else:
            self._shown(answer.json)

    def _shown(self, receipt):
        """One bad record that is let in would spoil a list for everybody."""
        kinds = [each["kind"] for each in receipt["kinds"]] if "kinds" in receipt else [receipt["kind"]]
        for path in (path for kind in kinds for path in LISTS.get(kind, ())):
            assert self.rig.api("GET", path).status == 200, path


def _each_way(options, inputs):
    return [bytes([way]) + each for way in range(options) for each in inputs]


SEEDS = {
    "framing": lambda: _each_way(len(PIECES), samples.tpt_streams()),
    "session": lambda: _each_way(1, samples.tpt_streams()),
    "json": samples.documents,
    "text": lambda: _each_way(2, [" 張a".encode(each) for each in ("utf-8-sig", "cp950", "utf-16-be", "utf-32")]),
    "shape": lambda: _each_way(1, samples.documents()),
    "time": lambda: _each_way(2, [each.encode() for each in samples.TIMES]),
    "settings": samples.settings_files,
    "erp": lambda: [bytes([ROUTES.index(route)]) + text.encode() for route, text in samples.erp_documents()],
    "csv": lambda: _each_way(1, samples.csv_files()),
    "xlsx": lambda: [samples.workbook_parts()[samples.SHEET]],
}
