"""Staff, with their cards, skills and passwords."""

from msgspec import structs

from gateway.app.gateway import Gateway
from gateway.masterdata import staff_sheet
from gateway.masterdata.changes import StaffChange
from gateway.masterdata.replies import Person
from gateway.masterdata.staff_sheet import ROLES
from gateway.plant.staff import staff
from gateway.plant.staff.passwords import hash_password
from gateway.plant.staff.staff import STAFF
from gateway.store.transaction import Transaction
from gateway.web.call import Call, Response
from gateway.web.openapi import Page, openapi

BASE = "/api/v1/staff"


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", BASE, roles=ROLES, reply=Page[Person], query=("card", "limit", "after"))
    def list_staff(call: Call) -> object:
        """Everybody by number, or who holds a card."""
        view, card, after = gateway.view(), call.query("card"), call.query("after")
        rows = STAFF.scan(view, after=after or None)
        if card:
            rows = (member for member in staff.find(view, "card", card) if member.number > after)
        return call.page(rows, lambda member: staff_sheet.show(view, member), lambda member: member.number)

    @route("GET", BASE + "/<number>", roles=ROLES, reply=Person)
    def get_member(call: Call, number: str) -> object:
        """One person. A password can be set, but never read."""
        view = gateway.view()
        return staff_sheet.show(view, staff.require(view, number))

    @route("PUT", BASE + "/<number>", roles=ROLES, body=StaffChange, reply=Person)
    async def put_member(call: Call, number: str) -> object:
        """Create a person, or change them. A card that another active person holds is refused."""
        record = call.json(StaffChange).record(number=number)
        if password := record.get("password"):
            record["password"] = structs.astuple(await gateway.runtime.in_thread(hash_password, password))

        def put(txn: Transaction) -> object:
            member = staff_sheet.apply(txn, record, call.client)
            if record.keys() & {"identification", "cards", "active"}:
                staff.check_cards(txn, member)
            return staff_sheet.show(txn, member)

        return await gateway.write(put)

    @route("DELETE", BASE + "/<number>", roles=ROLES)
    @openapi(statuses=[204])
    async def delete_member(call: Call, number: str) -> Response:
        """Remove a person, with their cards and password."""
        await gateway.write(staff.remove, number, call.client)
        return Response(status=204)
