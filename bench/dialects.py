"""The same channel reports, wrapped for each kind of server."""

import json
from datetime import datetime

from gateway.base.runtime import Runtime
from plugins.tpt.simulator import Cabinet

CHANNELS = 128
_STATES = (b"RUNNING", b"PAUSED", b"RUNNING", b"FINISH", b"STANDBY")


class Tpt:
    """One cabinet. It walks over its channels, and every report changes a channel's state."""

    ok = b'"ack":"OK"'
    bad = b'"ack":"NG"'

    def __init__(self, number: int, run: int) -> None:
        self.number = number
        self._cabinet = Cabinet(f"TPT-{number:04}", Runtime(None), CHANNELS)
        message = self._cabinet.message("STATUS", channel="CH%03d", state="%s") | {"msg_id": f"{run:06X}%010X"}
        self._template = json.dumps(message, separators=(",", ":")).encode()

    def greeting(self) -> tuple[bytes, int]:
        """What is said before the measurement, and how many OKs it draws."""
        return b"".join(map(self._cabinet.framed, self._cabinet.greeting())), 2

    def payload(self, index: int) -> bytes:
        channel = (index * 37 + self.number) % CHANNELS + 1
        return self._template % (index, channel, _STATES[(index // CHANNELS + channel) % len(_STATES)])

    def request(self, index: int) -> bytes:
        body = self.payload(index)
        return b"%08d%s" % (len(body), body)


class Redis(Tpt):
    """XADD to one stream. An entry's id is the only reply with a `$`."""

    ok = b"$"
    bad = b"-ERR"

    def greeting(self) -> tuple[bytes, int]:
        return self.request(0), 1

    def request(self, index: int) -> bytes:
        body = self.payload(index)
        return b"*5\r\n$4\r\nXADD\r\n$3\r\ntpt\r\n$1\r\n*\r\n$1\r\nm\r\n$%d\r\n%s\r\n" % (len(body), body)


class JetStream(Tpt):
    """A publish that asks for the stream's ack."""

    ok = b'"seq":'
    bad = b'"error"'

    def greeting(self) -> tuple[bytes, int]:
        return b'CONNECT {"verbose":false}\r\nSUB ack.%d 1\r\n%s' % (self.number, self.request(0)), 1

    def request(self, index: int) -> bytes:
        body = self.payload(index)
        return b"PUB tpt.%d ack.%d %d\r\n%s\r\n" % (self.number, self.number, len(body), body)


class EqptStatus(Tpt):
    """An oven's state, over HTTP with keep-alive."""

    ok = b'"Success":true'
    bad = b'"Success":false'

    def __init__(self, number: int, run: int) -> None:
        now = datetime.now().astimezone().isoformat(timespec="milliseconds")
        message = {"SessionId": f"{run:08x}-0000-4000-8000-%012x", "RequestTime": now, "Software": "bench"}
        message |= {"EquipmentCode": f"OVEN-{number:04}", "EmployeeNo": "E1", "LocationID": "NA"}
        self._template = json.dumps(message | {"StatusCode": "%s", "ReasonCode": "1", "ChangeTime": now}).encode()

    def greeting(self) -> tuple[bytes, int]:
        return self.request(2**40 + 1), 1

    def request(self, index: int) -> bytes:
        body = self._template % (index, (b"Running", b"Waiting")[index % 2])
        return (
            b"POST /api/MachineIntegration/EqptStatus HTTP/1.1\r\nHost: bench\r\n"
            b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)
        )


class Inspection(EqptStatus):
    """A result with one value, each of a new cell."""

    ok, bad = b'"tag":1', b'"tag":0'
    path = b"/api/ReceiveDetectiontInfo/ReceiveInspectionInfo"
    fields = '"device_code":"M-%04d","out_barcode":"C%06X%04d-%%d","detection_result":true,"detection_detail":"812.5"'

    def __init__(self, number: int, run: int) -> None:
        self._template = f"{{{self.fields % (number, run, number)}}}".encode()

    def request(self, index: int) -> bytes:
        body = self._template % index
        head = b"POST %s HTTP/1.1\r\nHost: bench\r\nContent-Type: application/json\r\n" % self.path
        return b"%sContent-Length: %d\r\n\r\n%s" % (head, len(body), body)


class Weld(Inspection):
    """The same in a machine's own words."""

    ok, bad, path = b'"ok":true', b'"ok":false', b"/weld"
    fields = '"machine":"M-%04d","sn":"C%06X%04d-%%d","judge":"OK","power":812.5'


DIALECTS = {
    "inspection": Inspection,
    "weld": Weld,
    "tpt": Tpt,
    "redis": Redis,
    "jetstream": JetStream,
    "http": EqptStatus,
}
