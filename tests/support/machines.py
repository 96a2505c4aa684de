"""MachineIntegration requests, and ways to send them."""

from uuid import uuid4

BASE = "/api/MachineIntegration/"


def request(code="OVEN-1", **fields):
    head = {"SessionId": str(uuid4()), "RequestTime": "2026-03-02T00:00:00.000Z", "Software": "host"}
    return head | {"EquipmentCode": code} | fields


def call(rig, interface, code="OVEN-1", **fields):
    answer = rig.post(BASE + interface, request(code, **fields))
    assert answer.status == 200, answer.body
    return answer.json


async def call_live(live, interface, code="OVEN-1", **fields):
    answer = await live.post(BASE + interface, request(code, **fields))
    assert answer.status == 200, answer.body
    return answer.json


def seats(*serials):
    return [{"SerialNo": serial, "PositionNo": place} for place, serial in enumerate(serials, 1)]


def result(serial, verdict="ok", passed=True, value="3.70"):
    parameter = {"ParamterCode": "OCV", "Value": value, "LowerLimit": "3.6", "ParameterResult": verdict}
    return {"SerialNo": serial, "SlotNo": 1, "SerialNoResult": passed, "ParameterInfo": [parameter]}


def reason(reply):
    """The message of a reply that must be a refusal of a readable request."""
    assert (reply["ResultFlag"], reply["Success"], reply["MessageCode"]) == (True, False, "002"), reply
    return reply["MOMMessage"]


def traffic(gateway):
    """A list that fills with all that the traffic log is given."""
    seen = []
    gateway.traffic.watchers.append(seen.append)
    return seen
