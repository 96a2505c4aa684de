"""A short shift that leaves something of everything behind: in the plant, and in every kind of queue."""

from gateway.delivery.archive import Archive
from gateway.delivery.queue import EventBatch
from plugins.bridge.settings import BRIDGE_BASE
from tests.plugins.bridge.support import Bridge, furnish
from tests.stored.office import SETTINGS, URL
from tests.support import aii, erp, machines
from tests.support.common import destination

RETIRED = destination("retired", URL + "retired")
_PAGES = """
    equipment/TPT-001/channels equipment/OVEN-1/locations equipment/OVEN-1/samples/heat alarms cells trays
    cells/C1/history trays/T1/history orders/4711 orders/4711/history orders/1001 operations waiting-results parts
    staff materials tools recipes/BOARD-A/V1 recipe-assignments workplace-groups workplaces/AGING/maintenance
    destinations/mes/dead-letters destinations/erp/dead-letters destinations/mom/dead-letters
"""


def work(rig, office):
    """Return the paths of the API that show what was left."""
    bridge = Bridge(rig)
    bounds = {"maxRedeliveryAttempts": 1000, "maxUnconfirmedMessages": 100}
    bridge.create("callbacks", eventType="WORKPLACE_OPERATING_STATE_CHANGED", url=URL + "callback", **bounds)
    office.status = 200
    document = _plan(rig, bridge)
    _cycle(rig)
    rig.advance(15)

    office.status = 422
    _age(rig)
    _inspect(rig, "C1", "4711")
    rig.advance(15)

    office.status = 503
    _assemble(rig)
    for serial, order in (("C2", "4711"), ("C3", "an order that has not come")):
        _inspect(rig, serial, order)
    _ok(machines.call(rig, "EqptStatus", StatusCode="Down", LocationID="door"))
    rig.advance(15)
    _archive(rig)
    letter = rig.items("destinations/mes/dead-letters")[0]["event"]["sequence"]
    _api(rig, "POST", f"destinations/mes/dead-letters/{letter}/replay")
    rig.restart(SETTINGS)
    rig.cabinet()
    rig.ask_api("POST", "equipment/TPT-001/channels/2/stop")
    rig.advance(1)
    return [*_PAGES.split(), f"{BRIDGE_BASE}{document}/file", BRIDGE_BASE + "workplaces/shifts"]


def _ok(reply):
    assert reply.get("Success") or reply.get("tag") or reply.get("ack") == "OK", reply


def _api(rig, method, path, body=None):
    answer = rig.api(method, path, body)
    assert answer.status < 300, (path, answer.body)


def _plan(rig, bridge):
    rig.write(furnish)
    erp.accepted(rig, erp.order())
    _api(rig, "PUT", "recipes/BOARD-A/V1", {"formatted_body": {"speed": 3}})
    _api(rig, "PUT", "recipe-assignments/order/4711", {"recipe": "BOARD-A"})
    _api(rig, "PUT", "cells/C9", {"status": "Hold", "bind_code": "電芯"})
    folder = bridge.create("documents/folder", name="Plans")
    document = "documents/" + bridge.create(f"documents/folder/{folder['id']}/documents", name="图 1.pdf")["id"]
    bridge.ok("PUT", document + "/file", bytes(range(256)))
    return document


def _cycle(rig):
    cabinet = rig.cabinet()
    _ok(cabinet.ask("STATUS_ALL", channels=[{"ch": str(n), "state": "StandBy"} for n in (1, 2, 3)]))
    rig.ask_api("POST", "equipment/TPT-001/channels/1/start", {"barcode": "C1", "process": "P", "data_path": "D:\\"})
    (start,) = cabinet.received()
    cabinet.send(cabinet.message("START_ACK", reply_to=start["msg_id"], ack="OK"))
    _ok(cabinet.ask("STATUS", channel="1", state="Running"))
    _ok(cabinet.ask("STATUS", channel="3", state="Alarm", message="過溫"))
    _ok(cabinet.ask("REPORT", channel="2", record_path="D:\\record\\2.fud"))


def _age(rig):
    _ok(machines.call(rig, "AgingInput", TrayBarcode="T1", SerialNos=machines.seats("C1", "C2")))
    _ok(machines.call(rig, "AgingOutput", TrayBarcode="T1", SerialNos=[machines.result("C1"), machines.result("C2")]))
    _ok(machines.call(rig, "AgingInput", TrayBarcode="T2", SerialNos=machines.seats("C4")))
    _ok(machines.call(rig, "PartUpload", PartInfo=[{"PartNo": "FAN", "Location": "roof", "UseLifetime": "90"}]))
    _ok(machines.call(rig, "EqptAlert", AlertInfo=[{"AlertCode": "E7", "AlertReset": "1"}]))


def _inspect(rig, serial, order):
    record = {"device_code": "AOI", "out_barcode": serial, "order_no": order, "detection_result": serial != "C2"}
    _ok(rig.post("/api/ReceiveDetectiontInfo/ReceiveInspectionInfo", record).json)


def _assemble(rig):
    placer = aii.Reporter(rig)
    placer.tell("operatorLoginStateChanged", loginState="LOGIN", operatorAccount="E1")
    placer.tell("materialStateChanged", materialSn="REEL-1", materialState="MOUNTED")
    placer.move("BOARD-1", "PRODUCT_STARTED")
    placer.tell("alarmReport", alarmId="12", alarmState="SET", alarmText="Nozzle")


def _archive(rig):
    """As a full store would, without the megabytes."""
    queue = rig.gateway.destinations.queue("mes")
    events = queue.peek(2)
    Archive(rig.gateway.settings.data_dir, "mes").write([rig.gateway.events.to_cloudevent(event) for event in events])
    rig.wait(queue.set_aside(EventBatch(events, False), lambda txn: None))
