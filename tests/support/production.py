"""Orders, states and results on a rig, without the detour through a dialect."""

from datetime import datetime

from gateway.plant.equipment import equipment
from gateway.plant.production import orders, phases, quantities
from gateway.plant.production.order_records import Operation, Order

MINUTE = 60_000
HOUR = 60 * MINUTE
DAY = 24 * HOUR


def ms(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


class Floor:
    def __init__(self, rig):
        self.rig = rig

    @property
    def now(self):
        return round(self.rig.runtime.now() * 1000)

    def at(self, time):
        """Set the wall clock, to milliseconds or an ISO time. No timer fires."""
        self.rig.runtime.wall_offset = (ms(time) if isinstance(time, str) else time) / 1000 - self.rig.clock.seconds()

    def later(self, duration_ms):
        self.at(self.now + duration_ms)

    def order(self, number="4711", *steps, **fields):
        """Each step is a workplace or an operation's fields. Return the operations' ids."""
        order = Order(number, **{"material": "CELL", "unit": "EA", **fields})
        given = [{"workplace": step} if isinstance(step, str) else step for step in steps or ["AOI"]]
        route = [Operation(order.id, **{"number": f"{n * 10:04}", **step}) for n, step in enumerate(given, 1)]
        self.rig.write(orders.put_order, order, route)
        return [operation.id for operation in route]

    def state(self, code, state):
        self.rig.write(lambda txn: (equipment.contact(txn, code, "test"), equipment.set_state(txn, code, state)))

    def result(self, serial, passed=True, order="4711", code="AOI"):
        self.results([serial], passed, order, code)

    def results(self, serials, passed=True, order="4711", code="AOI"):
        def report(txn):
            equipment.contact(txn, code, "test")
            for serial in serials:
                txn.emit("cell.result", code, {"equipment": code, "serial": serial, "passed": passed, "order": order})

        self.rig.write(report)

    def move(self, id, *wanted, **options):
        for phase in wanted:
            self.rig.write(phases.move, id, phase, **options)

    def phase(self, id):
        return orders.progress(self.rig.view(), id).phase

    def totals(self, id):
        found = quantities.totals(self.rig.view(), id)
        return found.good, found.scrap, found.rework
