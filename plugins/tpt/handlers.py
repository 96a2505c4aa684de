"""What each message of a cabinet does to the plant. A handler returns the channel that its ack names."""

from collections.abc import Callable, Sequence
from typing import Any

from gateway.base.errors import OverLimit
from gateway.plant.cycling import channels
from gateway.plant.cycling.channels import CHANNELS, Channel
from gateway.plant.equipment import equipment
from gateway.plant.equipment.events import EquipmentLink, LinkDetails
from gateway.plugin import BadInput, Provenance, Transaction
from gateway.store import dedup
from plugins.tpt.messages import (
    CleanStatus,
    Envelope,
    Link,
    Report,
    Status,
    StatusAll,
    read_channel,
    read_mode,
    read_state,
)

PROTOCOL = "tpt"


def link(txn: Transaction, message: Link, address: str) -> None:
    mode, most = read_mode(message.state), txn.settings.limits.channels
    if (message.channel_count or 0) > most:
        raise OverLimit("channel_count", "channels", most)
    details: LinkDetails = {
        "mode": mode,
        "address": address,
        "channel_count": message.channel_count,
        "software_version": message.software_version,
    }
    code = message.work_station_name
    before = equipment.EQUIPMENT.get(txn, code)
    after = equipment.contact(txn, code, PROTOCOL, mode != "Offline", **details)
    if (before.online if before else False) == after.online:  # every LINK is an event, even one that changes nothing
        txn.publish(code, EquipmentLink(code, after.online, PROTOCOL, details))


def statuses(txn: Transaction, messages: Sequence[Status | CleanStatus]) -> list[int]:
    """A cabinet's STATUS messages that arrived together share the reading and writing of its own records."""
    code = messages[0].work_station_name
    most = txn.settings.limits.channels
    numbers = []
    cabinet, latest = channels.Cabinet(txn, code), dedup.latest_write(txn, code)
    before = latest
    for message in messages:
        number, state = read_channel(message.channel, most), read_state(message.state)
        mark = dedup.mark((message.msg_id, number, state, message.message, message.extra), message.timestamp)
        channel = CHANNELS.get(txn, (code, number)) or Channel(number)
        if channel.last_digest != mark.whole and latest != mark.content:
            channel.last_digest, latest = mark.whole, mark.content
            cabinet.report(channel, state, message.message, _provenance(message))
        numbers.append(number)
    if latest is not before:
        dedup.note_write(txn, code, latest)
        cabinet.save()
    return numbers


def status(txn: Transaction, message: Status) -> int:
    return statuses(txn, [message])[0]


def status_all(txn: Transaction, message: StatusAll) -> None:
    code, most = message.work_station_name, txn.settings.limits.channels
    states: dict[int, tuple[str, str]] = {}
    for index, each in enumerate(message.channels):
        try:
            number = read_channel(each.ch, most)
        except BadInput:
            number = read_channel(each.ch, most, f"channels[{index}].ch")
        last_digest = (read_state(each.state), each.message)
        if states.setdefault(number, last_digest) != last_digest:
            raise BadInput(f"channels: {channels.label(number)} is listed twice, with different states")
    # A snapshot changes only what differs, so one that is sent again has no effect by itself.
    dedup.note_write(txn, code, b"")
    cabinet = channels.Cabinet(txn, code)
    cabinet.apply_snapshot(states, _provenance(message))
    cabinet.save()
    if message.connection_state:
        online = equipment.require(txn, code).online
        equipment.contact(txn, code, PROTOCOL, online, connection_state=message.connection_state)


def report(txn: Transaction, message: Report) -> int:
    code, number = message.work_station_name, read_channel(message.channel, txn.settings.limits.channels)
    mark = dedup.mark((message.msg_id, number, message.record_path, message.extra), message.timestamp)
    provenance = _provenance(message)
    dedup.once(txn, code, mark, lambda: channels.report_record(txn, code, number, message.record_path, provenance))
    return number


def _provenance(message: Envelope | CleanStatus) -> Provenance:
    if message.extra:
        return {"sent_at": message.timestamp, "extra": message.extra}
    return {"sent_at": message.timestamp}


HANDLERS: dict[str, tuple[type[Envelope], Callable[[Transaction, Any], int | None]]] = {
    "STATUS": (Status, status),
    "STATUS_ALL": (StatusAll, status_all),
    "REPORT": (Report, report),
}
