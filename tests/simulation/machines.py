"""The equipment that speaks HTTP: ovens, testers and placers. Each finishes what it has begun."""

from twisted.internet.protocol import Factory

from tests.simulation.talk import Http
from tests.support.common import HOST
from tests.support.machines import BASE, result, seats

_INSPECTION = "/api/ReceiveDetectiontInfo/"


class Machine:
    def __init__(self, world, code):
        self.world, self.ledger, self.code = world, world.ledger, code

    async def work(self):
        while self.world.working:
            await self.world.pause(1.5)
            await self.make_one()

    async def new_cell(self):
        serial, order = self.world.serial(), self.world.chance.choice(self.world.orders)
        await self.world.api("PUT", f"cells/{serial}", {"order": order})
        return serial, order


class Rack:
    """The cells that all ovens reach for, and which oven has been told that it has which."""

    def __init__(self):
        self.orders, self.holders = {}, {}
        self.failed = set()  # they stay in the rack until an oven has refused them


class Oven(Machine):
    def __init__(self, world, code, rack):
        super().__init__(world, code)
        self._rack = rack
        self._moments, self._facts = (), []  # of its last call: before and after it, and its events

    async def make_one(self):
        world, rack, tray = self.world, self._rack, f"TRAY-{self.code}-{self.world.chance.randrange(2)}"
        while len(rack.orders) < 7:
            rack.orders.update([await self.new_cell()])
        orders = dict(world.chance.sample(list(rack.orders.items()), 2))
        await self._call("EqptAlive")
        if not await self._call("AgingInput", "tray.entered", OpFlag=0, TrayBarcode=tray, SerialNos=seats(*orders)):
            world.tally["refused trays"] += 1
            for serial in orders:
                if serial in rack.failed:
                    rack.orders.pop(serial, None)
            return
        entered = self._moments
        for serial in orders:
            holder = rack.holders.setdefault(serial, tray)
            self.ledger.require(holder == tray, "one tray", f"{serial} was let into {tray} while in {holder}")
        await world.pause(1.5)
        verdicts = {serial: world.sometimes(0.7) for serial in orders}
        results = [result(serial, passed=passed) for serial, passed in verdicts.items()]
        while not await self._call("AgingOutput", "tray.left", OpFlag=0, TrayBarcode=tray, SerialNos=results):
            await world.pause(2)
        if self._facts:
            world.stopwatch.check(f"the dwell of {tray}", self._facts[0].data["dwell_s"], entered, self._moments)
        for serial, passed in verdicts.items():
            self.ledger.judged(orders[serial], serial, passed)
            del rack.holders[serial]
            if not passed:
                rack.failed.add(serial)
        while not await self._call("TrayUnbind", "tray.unbound", OpFlag=0, TrayBarcode=tray):
            await world.pause(2)

    async def _call(self, interface, kind=None, **fields):
        mark = self.world.mark()
        head = {"SessionId": mark, "RequestTime": self.world.time(), "Software": "oven", "EquipmentCode": self.code}
        before = self.world.stopwatch.read()
        reply = await self.world.post(BASE + interface, head | fields)
        self._moments = (before, self.world.stopwatch.read())
        if reply["Success"] and kind:
            self._facts = self.ledger.acknowledged(kind, mark)
            self.ledger.acknowledged("_mom.request", mark)
        return reply["Success"]


class Tester(Machine):
    """It tests some pieces again, which corrects what was booked."""

    def __init__(self, world, code):
        super().__init__(world, code)
        self.done = []  # each piece's serial and order

    async def make_one(self):
        world = self.world
        serial, order = world.serial(), world.chance.choice(world.orders)
        for _ in range(world.chance.choice((1, 1, 2, 3))):
            passed = world.sometimes(0.6)
            fields = {"out_barcode": serial, "order_no": order, "detection_result": passed}
            await self._report("ReceiveInspectionInfo", "inspection.recorded", world.mark(), **fields)
            self.ledger.judged(order, serial, passed)
            await world.pause(1)
        self.done.append((serial, order))
        if world.sometimes(0.2):
            mark = world.mark()
            await self._report("EquipmentAlarmInfoInfo", "alarm.set", mark, alarm_code=17, alarm_type=3)
            await self._report("EquipmentAlarmInfoInfo", "alarm.cleared", mark, alarm_code=0, alarm_type=3)

    async def _report(self, route, kind, mark, **fields):
        head = {"id": mark, "device_code": self.code, "createon": self.world.time()}
        reply = await self.world.post(_INSPECTION + route, head | fields)
        assert reply["tag"] == 1, reply
        self.ledger.acknowledged(kind, mark)


class Placer(Machine):
    """It asks before each board, and must never be told to go on with one that is on Hold."""

    _PORT = 9100

    def __init__(self, world, code):
        super().__init__(world, code)
        self._heard = []
        world.host.listenTCP(self._PORT, Factory.forProtocol(lambda: Http(self._requested)))

    async def work(self):
        address = {"ip": HOST, "port": self._PORT}
        await self._tell("equipmentCommunicationStateChanged", communicationState="COMMUNICATING", serviceAddr=address)
        await super().work()

    async def make_one(self):
        world = self.world
        serial, order = await self.new_cell()
        board = {"productSn": {"type": "PRODUCT_SN", "value": serial, "position": 0}}
        if held := world.sometimes(0.15):
            await world.api("PUT", f"cells/{serial}", {"status": "Hold"})
        self._heard.clear()
        started = {"productState": "PRODUCT_STARTED", "monitorMode": "INTERRUPT"}
        await self._tell("productProcessStateChanged", "product.state", **board, **started)
        await world.host.sleep(1)
        if held:
            self.ledger.require("continueProcess" not in self._heard, "interlocks", f"{serial} went on while on Hold")
            return
        passed = world.sometimes(0.8)
        board["processResult"] = {"code": "00" if passed else "01"}
        await self._tell("processDataReport", "product.data", processData={"offset": 0.02}, **board)
        await self._tell("productProcessStateChanged", "product.state", productState="PRODUCT_COMPLETED", **board)
        self.ledger.judged(order, serial, passed)

    async def _tell(self, name, kind=None, **fields):
        mark = self.world.mark()
        reply = await self.world.post("/aii/" + name, {"messageId": mark} | fields, {"X-Sign": f"1_{self.code}"})
        assert "success" in reply["replyMessage"], reply
        if kind:
            self.ledger.acknowledged(kind, mark)

    def _requested(self, protocol, words, body):
        self._heard.append(words[1].strip("/"))
        protocol.say("HTTP/1.1 200 OK", {"replyCode": "00000000", "replyMessage": "success"})
