"""The three routes, spelt as the specification spells them."""

from contextlib import suppress
from typing import Any

from gateway.base.errors import BadInput, Refusal
from gateway.intake.coerce import fold
from gateway.intake.text import decode_text
from gateway.plugin import Gateway
from gateway.web.call import Call
from gateway.web.device import Dialect, Visit
from gateway.web.openapi import described
from plugins.inspection import handlers
from plugins.inspection.messages import AlarmReport, InspectionReply, InspectionResult, Report, StatusReport
from plugins.inspection.settings import InspectionSettings

BASE = "/api/ReceiveDetectiontInfo/"
RESULT, STATUS, ALARM = "ReceiveInspectionInfo", "ReceiveEquipmentStatusInfo", "EquipmentAlarmInfoInfo"
_DEVICE = {"id": "7f3a", "device_code": "AOI-1", "device_name": "Weld camera", "line_code": "L3"}
_ROUTES: dict[str, tuple[type[Report], handlers.Handler, dict[str, Any]]] = {
    RESULT: (InspectionResult, handlers.result, {"out_barcode": "C0001", "detection_result": True}),
    STATUS: (StatusReport, handlers.status, {"status_type": "OPRTATIONSTATE", "status_code": "Operation"}),
    ALARM: (AlarmReport, handlers.alarm, {"alarm_type": 3, "alarm_code": 17, "alarm_message": "Feeder jammed"}),
}
_WHOLE = [{fold(name) for name in shape.__struct_fields__ if name != "extra"} for shape, _, _ in _ROUTES.values()]


class Inspection(Dialect):
    def read(self, raw: bytes) -> tuple[dict[str, Any], list[str]]:
        """Supply the braces that the specification's samples lack, but only where nothing can have been cut off."""
        reader = self.gateway.devices.reader
        try:
            return reader.read(raw)
        except BadInput:
            with suppress(BadInput):
                text = decode_text(raw, self.gateway.settings.devices.code_page)[0].strip().removeprefix("{")
                if text.endswith(('"', '",')):
                    fields, repairs = reader.read(f"{{{text}}}".encode())
                    if any(names <= set(map(fold, fields)) for names in _WHOLE):
                        return fields, [*repairs, "missing braces"]
            raise


def add_routes(gateway: Gateway) -> None:
    dialect = Inspection(gateway, handlers.PROTOCOL, gateway.section(InspectionSettings).offline_after_s)
    for name in _ROUTES:
        _add_route(gateway, dialect, name)


def _add_route(gateway: Gateway, dialect: Dialect, name: str) -> None:
    shape, handler, example = _ROUTES[name]

    async def handle(visit: Visit) -> InspectionReply:
        visit.equipment = visit.loosely("device_code")
        report = visit.read(shape)
        at = report.time(gateway.stamper.zone, gateway.runtime.now()).isoformat(timespec="milliseconds")
        remark = await gateway.write(handlers.handle, handler, report, at)
        visit.heard(at if report.createon else "")
        return InspectionReply(1, "OK", remark)

    @described(tag="Inspection", example=_DEVICE | example, replies={503: InspectionReply})
    def serve(call: Call) -> object:
        return dialect.serve(call, name, handle, _refuse)

    serve.__doc__ = shape.__doc__
    gateway.devices.route("POST", BASE + name, body=shape, reply=InspectionReply)(serve)


def _refuse(visit: Visit, refusal: Refusal) -> InspectionReply:
    return InspectionReply(0, str(refusal), refusal.code)
