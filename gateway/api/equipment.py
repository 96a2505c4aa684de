"""Equipment, its channels and alarms, and commands to it."""

from typing import Any
from urllib.parse import quote, unquote

from gateway.commands import Order
from gateway.errors import NotFound
from gateway.host import Gateway
from gateway.plant import channels, equipment
from gateway.plant.alarms import ALARMS, Alarm
from gateway.plant.channels import CHANNELS, Channel
from gateway.plant.equipment import EQUIPMENT, Equipment
from gateway.web.call import LARGEST_PAGE, Call, whole_number

PAGING = ("limit", "after")


def show_equipment(gateway: Gateway, each: Equipment) -> dict[str, Any]:
    return {
        "code": each.code,
        "name": each.name,
        "workplace": each.workplace,
        "protocol": each.protocol or None,
        "online": each.online,
        "state": each.state,
        "device_state": each.device_state,
        "state_since": gateway.iso(each.state_since),
        "last_heard": gateway.iso(gateway.presence.last_heard.get(each.code)),
        "clock_offset_s": gateway.presence.clock_offset_s.get(each.code),
        "details": each.details,
    }


def show_channel(gateway: Gateway, each: Channel) -> dict[str, Any]:
    run = each.bound()
    shown = {"channel": each.channel, "state": each.state, "message": each.message}
    shown |= run.fields() if run else {"barcode": None, "process": None, "order": None}
    unknown = each.state is not None and each.state not in channels.STATES
    return shown | {"since": gateway.iso(each.since), "unknown_state": unknown}


def show_alarm(gateway: Gateway, each: Alarm) -> dict[str, Any]:
    shown = {"equipment": each.equipment, "code": each.code, "text": each.text, "instance": each.instance}
    return each.details | shown | {"since": gateway.iso(each.since)}


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", "/api/v1/equipment", query=PAGING)
    def list_equipment(call: Call) -> object:
        """All equipment, by code."""
        rows = EQUIPMENT.scan(gateway.view(), after=call.query("after") or None)
        return call.page(rows, lambda each: show_equipment(gateway, each), lambda each: each.code, LARGEST_PAGE)

    @route("GET", "/api/v1/equipment/<code>")
    def get_equipment(call: Call, code: str) -> object:
        """One piece of equipment."""
        return show_equipment(gateway, equipment.require(gateway.view(), code))

    @route("GET", "/api/v1/equipment/<code>/channels", query=PAGING)
    def list_channels(call: Call, code: str) -> object:
        """The channels of a cabinet, as last reported."""
        view = gateway.view()
        equipment.require(view, code)
        rows = CHANNELS.scan(view, code, after=(code, call.number("after", 0)))
        most = gateway.settings.limits.channels
        return call.page(rows, lambda each: show_channel(gateway, each), lambda each: each.channel, most)

    @route("POST", "/api/v1/equipment/<code>/channels/<channel>/<action>")
    async def command_channel(call: Call, code: str, channel: str, action: str) -> object:
        """Start, stop, pause or resume a channel. Start takes barcode, process, data_path and optionally order."""
        if action not in ("start", "stop", "pause", "resume"):
            raise NotFound("a channel can start, stop, pause or resume")
        number = whole_number("channel", channel, 1, gateway.settings.limits.channels)
        fields = call.json(dict[str, Any])
        return await gateway.commands.send(Order(code, action.upper(), number, fields, call.client))

    @route("POST", "/api/v1/equipment/<code>/commands/<name>")
    async def command(call: Call, code: str, name: str) -> object:
        """Send a message of the equipment's own protocol, with the body's fields, and return its reply."""
        return await gateway.commands.send(Order(code, name, None, call.json(dict[str, Any]), call.client))

    @route("GET", "/api/v1/alarms", query=("equipment", *PAGING))
    def list_alarms(call: Call) -> object:
        """The active alarms."""
        after = tuple(map(unquote, call.query("after").split("/")[:3])) if call.query("after") else None
        rows = ALARMS.scan(gateway.view(), call.query("equipment") or (), after=after)
        return call.page(rows, lambda each: show_alarm(gateway, each), _alarm_key, LARGEST_PAGE)


def _alarm_key(alarm: Alarm) -> str:
    return "/".join(quote(part, safe="") for part in (alarm.equipment, alarm.code, alarm.instance))
