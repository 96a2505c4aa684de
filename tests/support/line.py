"""A line on a rig: machines of each dialect that work on cells, and the office that looks after them."""

from uuid import uuid4

from tests.support.aii import Reporter, product
from tests.support.machines import call, seats
from tests.support.production import Floor

RESULTS = "/api/ReceiveDetectiontInfo/ReceiveInspectionInfo"


class Line:
    def __init__(self, rig):
        self.rig, self.floor, self.operations = rig, Floor(rig), []

    def order(self, *workplaces, cells=""):
        self.operations = self.floor.order("PO1", *workplaces)
        for serial in cells:
            self.put(serial, order="PO1")

    def plan(self, steps, cells="", **more):
        answer = self.rig.api("PUT", "plans/CELL", {"steps": steps} | more)
        assert answer.status == 200, answer.body
        for serial in cells:
            self.put(serial, product="CELL")
        return answer.json

    def put(self, serial, **fields):
        assert self.rig.api("PUT", f"cells/{serial}", fields).status == 200

    def hold(self, **scope):
        answer = self.rig.api("POST", "holds", {"reason": "under review"} | scope)
        assert answer.status == 201, answer.body
        return answer.json

    def dispose(self, serial, action, **more):
        answer = self.rig.api("POST", f"cells/{serial}/disposition", {"action": action, "reason": "seen"} | more)
        assert answer.status == 200, answer.body
        return answer.json

    def cell(self, serial):
        return self.rig.api("GET", f"cells/{serial}").json

    def status(self, *serials):
        return " ".join(self.cell(serial)["status"] for serial in serials)

    def found(self, query):
        return [each["serial"] for each in self.rig.items(f"cells?{query}")]

    def booked(self):
        """Yield, scrap and rework of each operation, as digits: `["100", "010"]`."""
        return ["".join(f"{amount:g}" for amount in self.floor.totals(id)) for id in self.operations]

    def enter(self, code, *serials, tray="T1"):
        return call(self.rig, "AgingInput", code, TrayBarcode=tray, SerialNos=seats(*serials))

    def leave(self, code, tray="T1", **results):
        """A result is a verdict, or a voltage that the machine passes."""
        listed = [
            {"SerialNo": serial, "SerialNoResult": value is not False}
            | ({} if type(value) is bool else {"ParameterInfo": [{"ParamterCode": "OCV", "Value": value}]})
            for serial, value in results.items()
        ]
        return call(self.rig, "AgingOutput", code, TrayBarcode=tray, SerialNos=listed)

    def visit(self, code, tray="T1", **results):
        entry = self.enter(code, *results, tray=tray)
        assert entry["Success"], entry["MOMMessage"]
        reply = self.leave(code, tray, **results)
        assert reply["Success"], reply["MOMMessage"]
        return reply["MOMMessage"]

    def refusal(self, code, serial):
        """Why a cell may not go in, in a tray of its own, or nothing."""
        if tray := self.cell(serial).get("tray"):
            call(self.rig, "TrayCellUnbind", code, TrayBarcode=tray, SerialNos=[{"SerialNo": serial}])
        reply = self.enter(code, serial, tray=uuid4().hex)
        return "" if reply["Success"] else reply["MOMMessage"]

    def inspect(self, code, serial, passed=True, **fields):
        report = {"id": uuid4().hex, "device_code": code, "out_barcode": serial, "detection_result": passed}
        reply = self.rig.post(RESULTS, report | fields).json
        assert reply["tag"] == 1, reply
        return reply["description"]

    def consume(self, serial, *materials, kind="PRODUCT_SN"):
        used = [{"materialSn": each, "consumedQty": 2} for each in materials]
        machine = Reporter(self.rig, "FILL", link=False)
        machine.tell("materialConsumptionReport", productSn=product(serial, kind), materialComsumptionList=used)
