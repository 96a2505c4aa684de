"""Workplaces, their groups, and their planned maintenance."""

from typing import Annotated, Any

from msgspec import Meta, Struct, structs

from gateway.app.gateway import Gateway
from gateway.base.errors import BadInput, NotFound, quoted
from gateway.intake.coerce import Identifier
from gateway.intake.times import read_time
from gateway.plant.common.localized_text import Text, as_text, translate
from gateway.plant.production import shifts, workplace_states, workplaces
from gateway.plant.production.shifts import MAINTENANCE, MAINTENANCE_INDEX, Maintenance
from gateway.plant.production.workplaces import (
    GROUPS,
    WORKPLACES,
    Assignment,
    Group,
    GroupType,
    Workplace,
    WorkplaceType,
)
from gateway.store.transaction import Transaction
from gateway.web.call import Call, Response

_PAGING = ("limit", "after")


class WorkplaceChange(Struct):
    """Fields that are left out stay as they are. An empty group takes the workplace out of its group."""

    description: str | Text | None = None
    type: WorkplaceType | None = None
    capacity_group: Identifier | None = None
    production_line: Identifier | None = None
    piece_time_factor: Annotated[float, Meta(ge=0, le=1e6)] | None = None
    custom_fields: dict[str, str] | None = None


class GroupChange(Struct):
    """Fields that are left out stay as they are."""

    description: str | Text | None = None
    type: GroupType | None = None
    assignment: Assignment | None = None


class NewMaintenance(Struct):
    """A period of planned maintenance."""

    start: str
    end: str
    description: str = ""


def add_routes(gateway: Gateway) -> None:
    _add_workplace_routes(gateway)
    _add_group_routes(gateway)
    _add_maintenance_routes(gateway)


def _add_workplace_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    def show(each: Workplace) -> dict[str, Any]:
        view = gateway.view()
        devices = [device.code for device in workplaces.devices(view, each.number)]
        return _fields(each) | {"state": workplace_states.current(view, each.number).name, "equipment": devices}

    @route("GET", "/api/v1/workplaces", query=_PAGING)
    def list_workplaces(call: Call) -> object:
        """All workplaces, by number."""
        return call.page(WORKPLACES.scan(gateway.view(), after=call.query("after") or None), show, lambda e: e.number)

    @route("GET", "/api/v1/workplaces/<number>")
    def get_workplace(call: Call, number: str) -> object:
        """One workplace, with its state and its equipment."""
        return show(workplaces.require(gateway.view(), number))

    @route("PUT", "/api/v1/workplaces/<number>", body=WorkplaceChange)
    async def put_workplace(call: Call, number: str) -> object:
        """Create a workplace, or change it. A group that it names is created if it is new."""
        number, changes = _trimmed(number), _changes(call.json(WorkplaceChange))

        def change(txn: Transaction) -> Workplace:
            return workplaces.put(txn, structs.replace(WORKPLACES.get(txn, number) or Workplace(number), **changes))

        return show(await gateway.write(change))


def _add_group_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    def show(each: Group) -> dict[str, Any]:
        return _fields(each) | {"workplaces": workplaces.members(gateway.view(), each.number)}

    @route("GET", "/api/v1/workplace-groups", query=_PAGING)
    def list_workplace_groups(call: Call) -> object:
        """All capacity groups and production lines, by number."""
        return call.page(GROUPS.scan(gateway.view(), after=call.query("after") or None), show, lambda e: e.number)

    @route("PUT", "/api/v1/workplace-groups/<number>", body=GroupChange)
    async def put_workplace_group(call: Call, number: str) -> object:
        """Create a group, or change it."""
        number, changes = _trimmed(number), _changes(call.json(GroupChange))

        def change(txn: Transaction) -> Group:
            return workplaces.put_group(txn, structs.replace(GROUPS.get(txn, number) or Group(number), **changes))

        return show(await gateway.write(change))

    @route("DELETE", "/api/v1/workplace-groups/<number>")
    async def delete_workplace_group(call: Call, number: str) -> object:
        """Delete a group that has no workplaces."""
        await gateway.write(workplaces.delete_group, number)
        return Response(status=204)


def _add_maintenance_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    def show(each: Maintenance) -> dict[str, Any]:
        times = {"start": gateway.iso(each.start_ms / 1000), "end": gateway.iso(each.end_ms / 1000)}
        return {"id": each.id, "workplace": each.workplace, **times, "description": each.description}

    def read(name: str, text: str) -> int:
        return round(read_time(text, gateway.time_formatter.zone, name).timestamp() * 1000)

    @route("GET", "/api/v1/workplaces/<number>/maintenance", query=_PAGING)
    def list_maintenance(call: Call, number: str) -> object:
        """A workplace's planned maintenance, oldest first."""
        view, after_ms = gateway.view(), call.number("after", -1, most=2**62)
        entries = MAINTENANCE_INDEX.walk(
            view, ("workplace", workplaces.require(view, number).number), (after_ms + 1, "")
        )
        planned = (found for entry in entries if (found := MAINTENANCE.get(view, entry.id)))
        return call.page(planned, show, lambda each: each.start_ms)

    @route("POST", "/api/v1/workplaces/<number>/maintenance", body=NewMaintenance)
    async def plan_maintenance(call: Call, number: str) -> object:
        """Plan maintenance. That time does not count against the workplace's availability."""
        body = call.json(NewMaintenance)
        planned = Maintenance(number, read("start", body.start), read("end", body.end), body.description)
        return Response(show(await gateway.write(shifts.put_maintenance, planned)), 201)

    @route("DELETE", "/api/v1/workplaces/<number>/maintenance/<id>")
    async def cancel_maintenance(call: Call, number: str, id: str) -> object:
        """Take planned maintenance out of the calendar."""
        planned = MAINTENANCE.get(gateway.view(), id)
        if planned is None or planned.workplace != number:
            raise NotFound(f"workplace {quoted(number)} has no maintenance {quoted(id)}")
        await gateway.write(shifts.delete_maintenance, id)
        return Response(status=204)


def _trimmed(number: str) -> str:
    if not number.strip():
        raise BadInput("number: it is empty")
    return number.strip()


def _fields(record: Workplace | Group) -> dict[str, Any]:
    shown = {"id": record.id, **structs.asdict(record), "description": translate(record.description, "en-GB")}
    return shown | {"erp_key": structs.asdict(record.erp_key)}


def _changes(body: WorkplaceChange | GroupChange) -> dict[str, Any]:
    changes = {name: value for name, value in structs.asdict(body).items() if value is not None}
    return changes if body.description is None else changes | {"description": as_text(body.description)}
