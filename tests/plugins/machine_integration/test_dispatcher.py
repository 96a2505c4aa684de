import json

import lmdb
import pytest

from gateway.base.errors import SetupError
from plugins.machine_integration.catalogue import INTERFACES
from tests.support.common import destination
from tests.support.machines import BASE, call, reason, request, result, seats, traffic
from tests.support.rig import Exchange

ENVELOPE = {"SessionId", "ResponseTime", "EquipmentCode", "ResultFlag", "Success", "MessageCode", "MOMMessage"}
NOT_NULL = {
    "CellState": {"SerialNos"},
    "TrayCellsStatus": {"TrayBarcode", "SerialNos", "TrayBarcodePropertys"},
    "ProcessApply": {"WipOrderNo", "ProductNo", "ProcessInfo"},
    "EqptRun": {"ProductDesc", "FirstArticleNum", "DebugNum", "ParamRefreshFlag"},
    "PartUpload": {"PartInfo"},
    "ICCardCheck": {"EmployeeInfo"},
}
SLOPPY = """{
  "sessionID": "s-1", // from the host
  "RequestTime": " 2026-3-2T00:00:00.000Z ",
  "equipment_code": " OVEN-1"
  "TrayBarcode": 1001,
  "SerialNos": [
    {"SerialNo": "A", "SlotNo": "1", "SerialNoResult": "True",
     "ParameterInfo": [{"ParameterCode": "OCV", "Value": 3.7, "LowerLomit": "3.6", "ParameterResult": "ok",},]}
  ]
}
    {"SerialNo": "电芯", "SlotNo": 1, "SerialNoResult": true, "ParameterInfo": null}
  ]
  ]
}"""


def test_even_an_unreadable_request_gets_every_field(rig):
    assert len(INTERFACES) == 14
    for name in INTERFACES:
        answer = rig.post(BASE + name, b'{"SessionId": "s-1", "EquipmentCode": "OVEN-1", "Soft')
        reply = answer.json
        assert set(reply) >= ENVELOPE | NOT_NULL.get(name, set()) and None not in reply.values()
        verdict = [reply[key] for key in ("SessionId", "EquipmentCode", "ResultFlag", "Success", "MessageCode")]
        assert (answer.status, verdict) == (200, ["s-1", "OVEN-1", False, False, "002"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "gb18030"])
def test_a_sloppy_request_equals_the_clean_one(rig, encoding):
    assert rig.post(BASE + "AgingOutput", SLOPPY.encode(encoding)).json["Success"]
    cells = [result("A", value="3.7"), {"SerialNo": "电芯", "SlotNo": 1, "SerialNoResult": True}]
    clean = request(SessionId="s-1", Software="", TrayBarcode="1001", SerialNos=cells)
    assert rig.post(BASE + "AgingOutput", clean).json["Success"]
    assert [each["serial"] for each in rig.data("cell.result")] == ["A", "电芯"]  # the second was a repeat


@pytest.mark.parametrize("path", ["/API/machineintegration/EQPTALIVE/", "//api/MachineIntegration//%20EqptAlive"])
def test_routes_ignore_case_slashes_and_spaces(rig, path):
    assert rig.post(path, request()).json["KeyFlag"] == "99"


def test_what_is_ambiguous_is_named(rig):
    for interface, fields, named in [
        ("EqptAlive", {"RequestTime": "5/6/2020"}, "RequestTime"),
        ("EqptAlive", {"equipmentCode": "OVEN-2"}, "equipmentCode"),
        ("AgingOutput", {"TrayBarcode": "T", "SerialNos": [result("A", passed="so-so")]}, "[0].SerialNoResult"),
        ("AgingInput", {"SerialNos": seats("A")}, "TrayBarcode"),
        ("PartUpload", {"PartInfo": [{"PartNo": "K", "Location": "L", "UseLifetime": "1,500"}]}, "UseLifetime"),
    ]:
        assert named in call(rig, interface, **fields)["MOMMessage"]


def test_unknown_fields_are_kept_in_the_event(rig):
    call(rig, "AgingInput", TrayBarcode="T1", Bay="7-2", SerialNos=[{"SerialNo": "A", "Weight": 41.5}])
    (entered,) = rig.data("tray.entered")
    assert (entered["extra"], entered["cell_extras"]) == ({"Bay": "7-2"}, {"A": {"Weight": 41.5}})


def test_a_body_over_the_limit_is_refused_unread(rig):
    exchange = Exchange(rig, "devices").ask("POST", BASE + "AgingOutput", headers={"Content-Length": 9 * 2**20})
    assert exchange.answer.status == 413


def test_no_ok_leaves_before_the_commit(rig):
    rig.disk.hold()
    body = request(TrayBarcode="T1", SerialNos=seats("A"), SceneType="3")
    exchanges = [Exchange(rig, "devices").ask("POST", BASE + name, body) for name in ("AgingInput", "TrayCellsStatus")]
    assert [each.answer for each in exchanges] == [None, None]
    rig.disk.release()
    assert exchanges[1].answer.json["Count"] == 1


def test_a_store_that_cannot_write_is_503_and_still_answers_questions(rig):
    call(rig, "AgingInput", TrayBarcode="T1", SerialNos=seats("A"))
    rig.restart()
    rig.disk.error = lmdb.DiskError("No space left on device")
    answer = rig.post(BASE + "TrayUnbind", request(TrayBarcode="T1"))
    assert (answer.status, answer.json["Success"]) == (503, False)
    assert call(rig, "TrayCellsStatus", TrayBarcode="T1", SceneType="3")["Count"] == 1
    assert call(rig, "EqptAlive")["KeyFlag"] == "99"


def test_unregistered_equipment_is_refused_if_so_set(make_rig):
    rig = make_rig(top='unknown_equipment = "refuse"')
    for name, fields in (("EqptAlive", {}), ("CellState", {"SerialNos": []}), ("EqptStatus", {"StatusCode": "Down"})):
        assert "not registered" in reason(call(rig, name, **fields))


def test_an_unknown_interface_is_refused_by_name(rig):
    assert '"MaterialUpload"' in reason(call(rig, "MaterialUpload"))


def test_traffic_meters_and_clock_offset(rig):
    seen = traffic(rig.gateway)
    body = json.dumps(request(RequestTime="2026-03-02T08:00:00Z", StatusCode="睡眠"), ensure_ascii=False)
    answer = rig.post(BASE + "EqptStatus", (body[:-1] + ",}").encode("gb18030"))
    call(rig, "EqptAlive", "OVEN-2")
    assert answer.body.isascii() and "睡眠" in answer.json["MOMMessage"]
    assert [(each.equipment, each.direction) for each in seen[:2]] == [("OVEN-1", "in"), ("OVEN-1", "out")]
    assert seen[0].note.startswith("refused: StatusCode") and "repaired: gb18030 text, trailing comma" in seen[0].note
    assert "睡眠".encode() in seen[0].payload
    metrics = rig.gateway.metrics
    assert [metrics.messages["machine_integration", outcome] for outcome in ("ok", "refused")] == [1, 1]
    assert sum(metrics.ack_latency_s["machine_integration"].counts) == 2
    assert rig.api("GET", "equipment/OVEN-1").json["clock_offset_s"] == 8 * 3600


LEAKS = [
    '{HEAD, "Password": "hunter2"}',
    '{HEAD, "password": "hunter2",}',
    '{HEAD, "Password": "hunter2',
    '{HEAD, "Password": hunter2}',
    '{HEAD, "Password" "hunter2"}',
    '{HEAD, "Password": "a"hunter2"}',
    '{HEAD, "Password: "hunter2"}',
    '{HEAD, "Password": {"value": "hunter2"}}',
    '{HEAD, "Password": "hunter2", "Password": "x"}',
    '{HEAD, "Pass\\u0077ord": "hunter2"}',
    '{HEAD, "Pass\\u0077ord": "hunter2"',
    '{HEAD, "Pwd": "hunter2"}',
    '{HEAD, "密码": "hunter2"',
    '{HEAD, "Login": {"UserPassword": "hunter2"}}',
    '{HEAD, "Data": "{\\"Password\\": \\"hunter2\\"}"}',
    '{HEAD /* "Password": "hunter2" */}',
    '[{"Password": "hunter2"}]',
    "EmployeeNo=E1&Password=hunter2",
]


@pytest.mark.parametrize(
    ("encoding", "employee"), [("utf-8", "E1"), *((each, "unlogin") for each in ("utf-16-be", "utf-32", "gb18030"))]
)
def test_a_password_reaches_no_log_event_queue_or_reply(make_rig, encoding, employee):
    rig = make_rig(destination("mom", "http://127.0.0.1:1", "mom"))  # the rig's network is in memory
    seen = traffic(rig.gateway)
    head = f'"EquipmentCode": "OVEN-1", "EmployeeNo": "{employee}", "EquipmentModel": "0", "TrayBarcode": "T1"'
    for name, bodies in (("EqptRun", [*LEAKS, '{HEAD, "Kennwort": "hunter2"}', '"hunter2"}']), ("TrayUnbind", LEAKS)):
        for body in bodies:
            answer = rig.post(BASE + name, body.replace("HEAD", head).encode(encoding))
            told = answer.body + b"".join(each.payload + each.note.encode() for each in seen[-2:])
            assert b"hunter2" not in told.replace(b"\0", b""), body
    assert rig.events("_mom.request")
    rig.stop()
    for file in rig.folder.rglob("*"):
        assert file.is_dir() or b"hunter2" not in file.read_bytes(), file


@pytest.mark.parametrize(
    ("toml", "complaint"),
    [
        (destination("m", "http://127.0.0.1:1/api/MachineIntegration/", "mom"), "root"),
        (destination("m", "http://127.0.0.1:1", "mom", ask=["CellStat"]), "CellStat"),
        (destination("m", "http://127.0.0.1:1", "mom", ask_timeout_s=3), "ask_timeout_s"),
        (destination("m", "http://127.0.0.1:1", "mom", types=["tray.*"]), "types"),
        ('[[machine_integration.process]]\ncode = "A"\nmin_dwell_s = 9\nmax_dwell_s = 1', "max_dwell_s"),
        ('[[machine_integration.process]]\ncode = "A"\n' * 2, "twice"),
    ],
)
def test_faulty_settings_are_named(make_rig, toml, complaint):
    with pytest.raises(SetupError, match=complaint):
        make_rig(toml)
