"""Plays the ERP in the demo: it sends an order, has a tester work on it, and receives the confirmations."""

import random
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any

from lxml import etree
from twisted.web.resource import Resource
from twisted.web.server import Site

from gateway.plant.common.erp_key import ErpKey
from gateway.plant.production.order_records import Operation, Order
from gateway.plugin import SimulatorContext
from plugins.erp.settings import BRIDGE_BASE

WORKPLACE = "EOL-1"
_KEY = ErpKey("100", "1000", "P1", "DEMO")
_QUANTITY = 12
_ORDER = """<OrderType action="ADD">
  <ERPKey>{key}</ERPKey><OrderNumber>{number}</OrderNumber><OrderSplit>0</OrderSplit>{plan}
  <Operations><Operation action="ADD">
    <OrderERPKey>{key}</OrderERPKey><OperationNumber>0010</OperationNumber><OperationSplit>0</OperationSplit>{plan}
    <ConfirmationNumber>{number}1</ConfirmationNumber><TargetWorkplace>{workplace}</TargetWorkplace>
    <OperationText><Translation><Language>en-GB</Language><Text>End-of-line test</Text></Translation></OperationText>
    <StandardValue1>3</StandardValue1><StandardUnit1>S</StandardUnit1>
    <StandardValue2>2</StandardValue2><StandardUnit2>S</StandardUnit2>
    <DefaultPieceTimeFactor>1</DefaultPieceTimeFactor>
  </Operation></Operations>
</OrderType>"""
_PLAN = """
  <TargetStartDateTime>{start}</TargetStartDateTime><TargetEndDateTime>{end}</TargetEndDateTime>
  <TargetQuantity>{quantity}</TargetQuantity><DisplayQuantityUnit>EA</DisplayQuantityUnit>
  <Material><Number>CELL-21700</Number><Description>Cell 21700</Description></Material>"""


class _Erp(Resource):
    isLeaf = True

    def __init__(self, context: SimulatorContext) -> None:
        super().__init__()
        self._context = context

    def render_POST(self, request: Any) -> bytes:
        try:
            message = etree.fromstring(request.content.read())
        except etree.XMLSyntaxError:
            request.setResponseCode(400)
            return b""
        if news := _news(message):
            self._context.say(f"ERP is told of order {message.findtext('.//OrderNumber')}: {news}")
        return b""


async def simulate(context: SimulatorContext) -> None:
    port = None
    if "erp" in context.addresses:
        site = Site(_Erp(context), reactor=context.runtime.reactor)
        site.noisy, site.log = False, lambda request: None  # type: ignore[method-assign]
        port = context.runtime.reactor.listenTCP(context.addresses["erp"][1], site, interface="127.0.0.1")
    try:
        for number in count(int(context.runtime.now()) % 10**7 + 10**7):
            await _go_round(context, str(number))
            await context.pause(60)
    finally:
        if port:
            port.stopListening()


def order_document(number: str, workplace: str, now: float, quantity: int = _QUANTITY) -> str:
    """An order with one operation, and only the fields that are needed."""
    start = datetime.fromtimestamp(int(now), UTC)
    plan = _PLAN.format(start=start.isoformat(), end=(start + timedelta(hours=1)).isoformat(), quantity=quantity)
    names = ("Client", "CompanyCode", "Plant", "SystemId")
    key = "".join(f"<{name}>{part}</{name}>" for name, part in zip(names, _KEY.parts, strict=True))
    return _ORDER.format(key=key, number=number, plan=plan, workplace=workplace)


async def _go_round(context: SimulatorContext, number: str) -> None:
    document = order_document(number, WORKPLACE, context.runtime.now()).encode()
    headers = {"Content-Type": "application/xml"}
    while (await context.api("POST", BRIDGE_BASE + "erpData/orders", document, **headers)).status != 200:
        await context.pause(2)
    context.say(f"ERP sends order {number}: {_QUANTITY} cells to test at {WORKPLACE}")
    operation = f"{BRIDGE_BASE}operations/{Operation(Order(number, erp_key=_KEY).id, '0010').id}/"
    await context.api("POST", operation + "SETUP")
    await context.pause(3)
    serials = [context.serial() for _ in range(_QUANTITY)]
    flawed = random.sample(serials[:4], 2)
    for serial in serials:
        await _test(context, number, serial, serial not in flawed)
    await _test(context, number, flawed[0], True)  # a retest, which corrects the scrap that was reported
    await context.api("POST", operation + "COMPLETED")


async def _test(context: SimulatorContext, order: str, serial: str, passed: bool) -> None:
    record = {
        "id": context.serial(),
        "device_code": WORKPLACE,
        "device_name": "End-of-line tester",
        "order_no": order,
        "out_barcode": serial,
        "detection_result": passed,
        "createon": datetime.fromtimestamp(context.runtime.now(), UTC).isoformat(),
    }
    await context.post("/api/ReceiveDetectiontInfo/ReceiveInspectionInfo", record)
    await context.pause(2)


def _news(message: etree._Element) -> str:
    quantity = message.find("OperationMessage/OperationQuantity")
    if quantity is None:
        return message.findtext("OperationMessage/OperationPhase", "")
    relative, absolute = (quantity.findtext(f"{each}Quantity/Quantity") for each in ("Relative", "Absolute"))
    correction = ", a correction" if message.findtext("MessageType") == "CORRECTION" else ""
    return f"{relative} {quantity.findtext('*/Quality', '').lower()} ({absolute} in all){correction}"
