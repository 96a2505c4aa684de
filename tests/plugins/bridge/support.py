"""A Bridge client for the rig, and a small plant for it to look at."""

from urllib.parse import urlsplit

from gateway.plant.common.erp_key import ErpKey
from gateway.plant.common.localized_text import plain
from gateway.plant.equipment import equipment, samples
from gateway.plant.production import orders, shifts, workplaces
from gateway.plant.production.order_records import Component, Operation, Order, ProductionTool
from gateway.plant.staff import staff
from gateway.plant.supplies import tools
from gateway.plant.supplies.mounting import Place
from tests.support.rig import MONDAY_MORNING

BASE = "/ffwebservices/api/v3/"
HOUR_MS, MORNING_MS = 3_600_000, MONDAY_MORNING * 1000
PLANT = ErpKey("100", "1000", "SZ01")
ROLES = {
    "all": '"ADMIN", "STAFF_RESPONSIBILITY"',
    "personnel": '"STAFF_RESPONSIBILITY"',
    "terminal": '"STAFF_MEMBER_MINIMAL"',
    "toolroom": '"TDM"',
    "listener": '"COMMAND_CALLBACK"',
}
CLIENTS = "".join(
    f'[[client]]\nid = "{name}"\nsecret = "s"\nscopes = ["read", "write"]\nroles = [{roles}]\n'
    for name, roles in ROLES.items()
)


class Bridge:
    def __init__(self, rig, client="ops", scopes=("read", "write")):
        self.rig, self.client, self.scopes = rig, client, scopes

    def ask(self, method, path, body=None, **headers):
        """`path` is under the base, or a link's URL."""
        path = urlsplit(path)._replace(scheme="", netloc="").geturl() if "://" in path else BASE + path
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        token = {"Authorization": "Bearer " + self.rig.token(self.client, self.scopes)}
        return self.rig.api(method, path, body, token | headers)

    def ok(self, method, path, body=None, **headers):
        answer = self.ask(method, path, body, **headers)
        assert answer.status < 300, (method, path, answer.body)
        return answer.json if answer.body else None

    def get(self, path, **headers):
        return self.ok("GET", path, **headers)

    def create(self, path, **fields):
        return self.ok("POST", path, fields)["properties"]

    def refusal(self, method, path, body=None, **headers):
        error = self.ask(method, path, body, **headers).json
        return error["status"], error["message"]

    def list(self, path, field=None, **headers):
        return [row[field] if field else row for row in rows(self.get(path, **headers))]


def rows(page):
    if "properties" in page:
        return page["properties"]["elements"]
    return [each["properties"] for each in next(iter(page["_embedded"].values()))]


def report(txn, code, state, workplace=""):
    equipment.define(txn, code, workplace)
    equipment.contact(txn, code, "test")
    equipment.set_state(txn, code, state)


def furnish(txn):
    """One of everything."""
    report(txn, "OVEN-1", "Running", "AGING")
    report(txn, "烤箱/2", "Down", "AGING")
    report(txn, "TESTER", "Waiting")
    groups = {"capacity_group": "OVENS", "production_line": "LINE-1"}
    description = {"en-GB": "Aging room", "de-DE": "Alterung", "fr-FR": "Vieillissement"}
    workplaces.put(txn, workplaces.Workplace("AGING", description, erp_key=PLANT, custom_fields={"hall": 3}, **groups))
    order = Order("1001", erp_key=PLANT, description=plain("Cells"), material="CELL-A", target_quantity=100, unit="ST")
    needs = {"components": [Component("FOIL", "10", quantity=2.5)], "tools": [ProductionTool("RACK")]}
    route = [
        Operation(order.id, "10", material="CELL-A", workplace="AGING", user_fields={"1": "x"}, **needs),
        Operation(order.id, "20", material="CELL-A", workplace="TESTER"),
    ]
    orders.put_order(txn, order, route)
    lunch = (MORNING_MS + 4 * HOUR_MS, MORNING_MS + 5 * HOUR_MS)
    shifts.put(txn, shifts.Shift("AGING", MORNING_MS, MORNING_MS + 8 * HOUR_MS, shifts.EARLY, breaks=[lunch]))
    shifts.put_maintenance(txn, shifts.Maintenance("AGING", MORNING_MS + 7 * HOUR_MS, MORNING_MS + 9 * HOUR_MS, "Fans"))
    staff.update(txn, "E1", "test", first_name="Mei", last_name="Lin", identification="CARD1", erp_context=PLANT.id)
    tools.move(txn, "STENCIL-1", Place("MOUNTED", "TESTER"))
    samples.record(txn, "OVEN-1", MORNING_MS, {"heat": samples.Reading(45.5, "°C", "temperature")}, 10**6)
    return route
