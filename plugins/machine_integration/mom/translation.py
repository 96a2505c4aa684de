"""What equipment of the other dialects would have said, had it spoken MachineIntegration."""

import re
from uuid import NAMESPACE_URL, uuid5

from gateway.intake.times import read_time
from gateway.plant.cycling import channels
from gateway.plant.equipment.alarms import ALARMS
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plugin import BadInput, Event, Gateway, Transaction
from plugins.machine_integration import messages
from plugins.machine_integration.equipment_handlers import NOBODY
from plugins.machine_integration.mom import outbox, refusals
from plugins.machine_integration.replies import Fields
from plugins.machine_integration.settings import PROTOCOL, Clock, MachineSettings

SOFTWARE = "mom-gateway"
_WATCHED = ("equipment.link", "equipment.state", "alarm.set", "alarm.cleared")
_STRICT_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?", re.ASCII)


class Translator:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._clock = Clock(gateway.section(MachineSettings).time_style, gateway.time_formatter.zone)
        self.introduced: set[str] = set()  # equipment for which this process has queued an EqptRun

    def watch(self) -> None:
        self._gateway.react(_WATCHED, self._translate)

    def envelope(self, code: str, cause: str, time_s: float) -> Fields:
        """The SessionId follows from the occasion, so it is the same at every attempt."""
        session_id = str(uuid5(NAMESPACE_URL, f"{self._gateway.events.source}/{code}/{cause}"))
        request = messages.Request(
            session_id=session_id, request_time=self._clock.write(time_s), software=SOFTWARE, equipment_code=code
        )
        return request.wire()

    def request(self, event: Event) -> tuple[str, Fields] | None:
        """The interface and body for an event of the queue. A channel's state that is unknown to us has none."""
        data = event.data
        if event.type == outbox.REQUEST:
            body = self.completed(data["request"], event.id, event.time_ms / 1000)
            return data["interface"], body | ({"Password": NOBODY} if data["interface"] == "EqptRun" else {})
        if data["state"] not in channels.STATES:
            return None
        words = ": ".join(filter(None, (data["state"], data["message"])))
        return "EqptStatus", self._status(event, channels.label(data["channel"]), channels.STATES[data["state"]], words)

    def completed(self, body: Fields, cause: str, time_s: float) -> Fields:
        """A device's request, with its times in ISO 8601, and our own words where it left out what a MOM requires."""
        body = body | {key: self._strict(body[key], time_s) for key in ("RequestTime", "ChangeTime") if key in body}
        own = self.envelope(body["EquipmentCode"], cause, time_s)
        if body.get("ChangeTime") == "":
            own["ChangeTime"] = own["RequestTime"]
        return body | {key: value for key, value in own.items() if not body.get(key)}

    def _strict(self, text: object, near_s: float) -> object:
        """The device's zone is kept, since a Z may stand for local time. A time that cannot be read is left out."""
        if not isinstance(text, str) or _STRICT_TIME.fullmatch(text):
            return text
        try:
            time = read_time(text, self._gateway.time_formatter.zone, near=near_s)
        except BadInput:
            return ""
        return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    def introduce(self, txn: Transaction, code: str) -> None:
        self.introduced.add(code)
        outbox.enqueue(txn, "EqptRun", {"EquipmentCode": code, "EmployeeNo": NOBODY, "EquipmentModel": "0"})

    def _translate(self, txn: Transaction, event: Event) -> None:
        if not outbox.is_wanted(self._gateway):
            return
        data, code = event.data, event.data["equipment"]
        known = EQUIPMENT.get(txn, code)
        if known is None or known.protocol in ("", PROTOCOL):  # the latter's own requests are forwarded
            return
        if event.type == "equipment.link":
            if data["online"]:
                self.introduce(txn, code)
        elif event.type == "equipment.state":
            outbox.enqueue(txn, "EqptStatus", self._status(event, "NA", data["state"], data["device_state"]))
        elif data["code"] != refusals.ALARM:
            reset = "1" if event.type == "alarm.set" else "0"
            if reset == "0" and ALARMS.first(txn, (code, data["code"])):
                return  # a MOM knows an alarm by its code alone, and another with this code is still active
            alert = messages.Alert(alert_code=data["code"], alert_reset=reset, alert_description=data["text"])
            outbox.enqueue(txn, "EqptAlert", self._envelope_of(event) | {"AlertInfo": [alert.wire()]})

    def _envelope_of(self, event: Event) -> Fields:
        return self.envelope(event.data["equipment"], event.id, event.time_ms / 1000)

    def _status(self, event: Event, location: str, state: str, description: str) -> Fields:
        body = self._envelope_of(event) | {"LocationID": location, "StatusCode": state, "ReasonCode": state}
        return body | {"Description": description, "ChangeTime": body["RequestTime"]}
