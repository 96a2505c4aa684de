"""Translates the events of other dialects' equipment into MachineIntegration requests."""

import re
from uuid import NAMESPACE_URL, uuid5

from gateway.plant.cycling import channels
from gateway.plant.cycling.events import ChannelState
from gateway.plant.equipment.alarms import ALARMS
from gateway.plant.equipment.equipment import EQUIPMENT
from gateway.plant.equipment.events import AlarmCleared, AlarmEvent, AlarmSet, EquipmentLink, EquipmentState
from gateway.plugin import BadInput, Event, Gateway, Transaction, read_time
from plugins.machine_integration import messages
from plugins.machine_integration.equipment_handlers import NOBODY
from plugins.machine_integration.events import MomRequest
from plugins.machine_integration.mom import outbox, refusals
from plugins.machine_integration.replies import Fields
from plugins.machine_integration.settings import PROTOCOL, Clock, MachineSettings

SOFTWARE = "mom-gateway"
_STRICT_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?", re.ASCII)


class Translator:
    """Builds the requests that a MOM gets for equipment that does not speak its protocol."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._clock = Clock(gateway.section(MachineSettings).time_style, gateway.zone)
        self.introduced: set[str] = set()  # equipment for which this process has queued an EqptRun

    def watch(self) -> None:
        """Queue a request for each change to a link, a state or an alarm."""
        types = [each.TYPE for each in (EquipmentLink, EquipmentState, AlarmSet, AlarmCleared)]
        self._gateway.react(types, self._translate)

    def envelope(self, code: str, cause: str, time_s: float) -> Fields:
        """The SessionId follows from the occasion, so it is the same at every attempt."""
        session_id = str(uuid5(NAMESPACE_URL, f"{self._gateway.events.source}/{code}/{cause}"))
        request = messages.Request(
            session_id=session_id, request_time=self._clock.write(time_s), software=SOFTWARE, equipment_code=code
        )
        return request.wire()

    def request(self, event: Event, mom: str) -> tuple[str, Fields] | None:
        """The interface and body for an event of a MOM's queue. None if it has that already, or has no word for it."""
        if event.type == outbox.REQUEST:
            queued = MomRequest.of(event)
            if queued.told == mom:
                return None
            body = self.completed(queued.request, event.id, event.time_ms / 1000)
            return queued.interface, body | ({"Password": NOBODY} if queued.interface == "EqptRun" else {})
        change = ChannelState.of(event)
        if change.state not in channels.STATES:
            return None
        words = ": ".join(filter(None, (change.state, change.message)))
        return "EqptStatus", self._status(event, channels.label(change.channel), channels.STATES[change.state], words)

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
            time = read_time(text, self._gateway.zone, near=near_s)
        except BadInput:
            return ""
        return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    def introduce(self, txn: Transaction, code: str) -> None:
        self.introduced.add(code)
        outbox.enqueue(txn, "EqptRun", {"EquipmentCode": code, "EmployeeNo": NOBODY, "EquipmentModel": "0"})

    def _translate(self, txn: Transaction, event: Event) -> None:
        if not outbox.is_wanted(self._gateway):
            return
        known = EQUIPMENT.get(txn, event.subject)
        if known is None or known.protocol in ("", PROTOCOL):  # the latter's own requests are forwarded
            return
        if event.type == EquipmentLink.TYPE:
            if EquipmentLink.of(event).online:
                self.introduce(txn, known.code)
        elif event.type == EquipmentState.TYPE:
            change = EquipmentState.of(event)
            outbox.enqueue(txn, "EqptStatus", self._status(event, "NA", change.state, change.device_state))
        else:
            self._translate_alarm(txn, event, AlarmEvent.of(event), is_set=event.type == AlarmSet.TYPE)

    def _translate_alarm(self, txn: Transaction, event: Event, alarm: AlarmEvent, is_set: bool) -> None:
        # A MOM knows an alarm by its code alone, so it is not reset while another with this code is active.
        if alarm.code != refusals.ALARM and (is_set or not ALARMS.first(txn, (alarm.equipment, alarm.code))):
            alert = messages.Alert(alert_code=alarm.code, alert_reset=str(int(is_set)), alert_description=alarm.text)
            outbox.enqueue(txn, "EqptAlert", self._envelope_of(event) | {"AlertInfo": [alert.wire()]})

    def _envelope_of(self, event: Event) -> Fields:
        return self.envelope(event.subject, event.id, event.time_ms / 1000)

    def _status(self, event: Event, location: str, state: str, description: str) -> Fields:
        body = self._envelope_of(event) | {"LocationID": location, "StatusCode": state, "ReasonCode": state}
        return body | {"Description": description, "ChangeTime": body["RequestTime"]}
