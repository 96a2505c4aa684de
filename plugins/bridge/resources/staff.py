"""`staffMembers`. STAFF_MEMBER_MINIMAL sees ids and numbers; only STAFF_RESPONSIBILITY sees or changes more."""

from msgspec import UNSET, UnsetType, structs

from gateway.plant.staff import staff
from gateway.plant.staff.staff import STAFF, Indexed, Member
from gateway.plugin import Identifier, Refusal, Transaction, View, quoted
from gateway.web.access import OPERATORS, Forbidden
from plugins.bridge import roles
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Resource, Shape
from plugins.bridge.paging import BY_OFFSET, by_key
from plugins.bridge.request import BridgeRequest, found, given, unchanged
from plugins.bridge.resources import references

_PERSONAL: dict[str, Indexed] = {"firstName": "first_name", "lastName": "last_name", "identificationNumber": "card"}


class StaffMemberProperties(Shape):
    """A member of staff."""

    id: str
    staff_number: str
    erp_context_id: str | None
    first_name: str | UnsetType = UNSET
    last_name: str | UnsetType = UNSET
    identification_number: str | UnsetType = UNSET
    active: bool | UnsetType = UNSET


class StaffMemberChange(Shape, kw_only=True):
    """The fields of a person to change."""

    staff_number: Identifier | None = None
    first_name: Identifier | None = None
    last_name: Identifier | None = None
    identification_number: Identifier | None = None
    erp_context_id: Identifier | None = None
    active: bool | None = None


class NewStaffMember(StaffMemberChange, kw_only=True):
    """The body that creates a person."""

    staff_number: Identifier


def add_routes(api: Api) -> None:
    write, one, reply = api.gateway.write, "staffMembers/<member_id>", Resource[StaffMemberProperties]
    query, many = (*BY_OFFSET, "staffNumber", *_PERSONAL, "erpContextId"), Collection[StaffMemberProperties]

    @api.route("GET", "staffMembers", roles=roles.STAFF_MINIMAL, query=query, reply=many, search=True)
    def list_members(request: BridgeRequest) -> object:
        """The staff, by number. Names and cards match whatever their letter case."""
        wanted = {field: request.values(name) for name, field in _PERSONAL.items()}
        if any(wanted.values()) and not request.may(roles.STAFF):
            raise Forbidden(f"filtering by name or card needs a client with the role {roles.STAFF[0]}")
        wanted["erp_context"] = request.ids("erpContextId")
        choices = [
            [number for value in values for number in staff.numbers(request.view, field, value)]
            for field, values in wanted.items()
            if values
        ]
        page = by_key(request, STAFF, request.values("staffNumber") or None, *choices)
        create = request.action("staffMembers", "POST", roles.STAFF)
        return page.collection("staffMembers", lambda each: _show(request, each), create=create)

    @api.route("POST", "staffMembers", roles=roles.STAFF, body=NewStaffMember, reply=reply, status=201)
    async def create_member(request: BridgeRequest) -> object:
        """Add a person."""
        body = request.record(NewStaffMember)

        def create(txn: Transaction) -> Member:
            if STAFF.has(txn, body.staff_number):
                raise Refusal(f"employee {quoted(body.staff_number)} exists already; change them with PUT")
            return _save(txn, request, Member(body.staff_number), body)

        return _show(request, await write(create))

    @api.route("GET", one, roles=roles.STAFF_MINIMAL, reply=reply)
    def get_member(request: BridgeRequest, member_id: str) -> object:
        """One person."""
        return _show(request, _member(request.view, member_id))

    @api.route("PUT", one, roles=roles.STAFF, body=StaffMemberChange, reply=reply)
    async def change_member(request: BridgeRequest, member_id: str) -> object:
        """Change a person. What is left out stays as it is."""
        body = request.record(StaffMemberChange)
        return _show(request, await write(lambda txn: _save(txn, request, _member(txn, member_id), body)))

    @api.route("DELETE", one, roles=roles.STAFF, status=204)
    async def delete_member(request: BridgeRequest, member_id: str) -> None:
        """Delete a person."""
        await write(lambda txn: staff.remove(txn, _member(txn, member_id).number, request.call.client))


def _member(view: View, member_id: str) -> Member:
    return found(staff.by_id(view, member_id), "staff member", member_id)


def _save(txn: Transaction, request: BridgeRequest, known: Member, body: StaffMemberChange) -> Member:
    unchanged("staffNumber", body.staff_number, known.number)
    changes = given(body, first_name="first_name", last_name="last_name", active="active")
    changes |= given(body, identification="identification_number")
    if body.erp_context_id not in (None, known.erp_context):
        key = references.erp_key(txn, body.erp_context_id)
        changes["erp_context"] = references.erp_id(key) or ""
        changes["erp_key"] = {name: part for name, part in structs.asdict(key).items() if part}
    return staff.update(txn, known.number, request.call.client, **changes)


def _show(request: BridgeRequest, member: Member) -> Resource[StaffMemberProperties]:
    shown, path = (
        StaffMemberProperties(member.id, member.number, member.erp_context or None),
        f"staffMembers/{member.id}",
    )
    if request.may(roles.STAFF):
        shown.first_name, shown.last_name = member.first_name, member.last_name
        shown.identification_number, shown.active = member.identification, member.active
    context = references.erp_path(request.view, member.erp_context) if request.may(OPERATORS) else None
    return request.member(shown, path, erpContext=context, **request.changes(path, roles.STAFF))
