"""Documents for the ERP's routes, and the messages that come back."""

from functools import cache

from lxml import etree

from gateway.plant.production import orders
from plugins.bridge.settings import BRIDGE_BASE
from plugins.erp.download.schema import SCHEMAS

KEY = {"Client": "100", "CompanyCode": "1000", "Plant": "P1", "SystemId": "PRD"}


def xml(name, content="", action=None):
    """`content` is text, a list of XML, or a dict of children in which None leaves one out."""
    if isinstance(content, dict):
        content = [xml(child, inner) for child, inner in content.items() if inner is not None]
    inner = "\n" + "".join(content) if isinstance(content, list) else content
    attribute = f' action="{action}"' if action else ""
    return f"<{name}{attribute}>{inner}</{name}>\n"


def text(**translations):
    return [
        xml("Translation", {"Language": code.replace("_", "-"), "Text": each}) for code, each in translations.items()
    ]


PLAN = {
    "TargetStartDateTime": "2026-03-02T06:00:00",
    "TargetEndDateTime": "2026-03-09T06:00:00",
    "TargetQuantity": 100,
    "DisplayQuantityUnit": "EA",
    "Material": {"Number": "CELL", "Description": text(de_DE="Prüfzelle")},
}


def operation(number="0010", action="ADD", **fields):
    identity = {"OrderERPKey": KEY, "OperationNumber": number, "OperationSplit": 0}
    times = {"StandardValue1": 20, "StandardUnit1": "MIN", "StandardValue2": 30, "StandardUnit2": "S"}
    work = {"ConfirmationNumber": "77" + number, "OperationText": text(en_US="Test"), "TargetWorkplace": "AOI"}
    planned = PLAN | times | work | {"DefaultPieceTimeFactor": 1} if action == "ADD" else {}
    return xml("Operation", identity | planned | fields, action)


def component(number, action="ADD", **fields):
    return xml("OperationComponent", {"ComponentNumber": number, "PositionNumber": "1"} | fields, action)


def order(number="4711", *operations, action="ADD", **fields):
    identity = {"ERPKey": KEY, "OrderNumber": number, "OrderSplit": 0}
    route = list(operations or ([operation()] if action == "ADD" else []))
    return xml("OrderType", identity | (PLAN if action == "ADD" else {}) | {"Operations": route} | fields, action)


def download(gateway, document, route="orders", content_type="application/xml"):
    body = document.encode() if isinstance(document, str) else document
    return gateway.api("POST", f"{BRIDGE_BASE}erpData/{route}", body, {"Content-Type": content_type})


def accepted(rig, document, route="orders"):
    answer = download(rig, document, route)
    assert answer.status == 200, answer.body
    return answer.json


def refusal(rig, document, route="orders"):
    """The message of a 400 that has changed nothing."""
    before = rig.store.journal.head.sequence
    answer = download(rig, document, route)
    assert answer.status == 400, answer.body
    assert rig.store.journal.head.sequence == before
    return answer.json["message"]


def route_of(gateway, number="4711"):
    view = gateway.gateway.view()
    return [each for found in orders.find(view, number) for each in orders.route(view, found.id)]


@cache
def schema(name):
    return etree.XMLSchema(etree.parse(SCHEMAS / f"{name}.xsd"))


def message(body):
    """Every upload that a test looks at is checked against the XSD."""
    root = etree.fromstring(body.encode() if isinstance(body, str) else body)
    schema("upload").assertValid(root)
    return root


def queued(gateway, name="erp"):
    return [message(data["xml"]) for data in gateway.data("_erp." + name)]


def gist(root):
    """What a message says, in a few words."""
    content = root[-1][-1]
    if root[-1].tag != "OperationMessage":
        return root[-1].tag
    names = ("ComponentNumber", "RelativeQuantity/Quality", "*/Quantity", "SerialNumberOutput")
    if content.tag == "OperationDuration":
        return " ".join(each.text for each in content)
    return content.text or " ".join(each.text for name in names for each in content.iterfind(name))
