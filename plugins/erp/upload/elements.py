"""The parts of an ERPUploadMessage, in the order of upload.xsd."""

import re
from collections.abc import Sequence
from uuid import UUID

from lxml import etree

from gateway.plant.common.erp_key import ERP_KEYS, NO_ERP_KEY, ErpKey
from gateway.plant.production import shifts, workplaces
from gateway.plant.staff import staff
from gateway.plugin import View
from plugins.erp.upload.reported_totals import DECIMALS, Subject

Node = tuple[str, "str | Sequence[Node | None]"]
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def render(node: Node) -> str:
    def fill(element: etree._Element, content: "str | Sequence[Node | None]") -> None:
        if isinstance(content, str):  # a scanner's control characters cannot be written in XML at all
            element.text = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], content)
        else:
            for name, inner in filter(None, content):
                fill(etree.SubElement(element, name), inner)

    root = etree.Element(node[0])
    fill(root, node[1])
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(root, encoding="unicode")


def optional(name: str, text: str) -> Node | None:
    return (name, text) if text else None


def amount(name: str, quality: str, quantity: float, unit: str, *more: Node | None) -> Node:
    figure = f"{round(quantity, DECIMALS) + 0.0:.{DECIMALS}f}".rstrip("0").rstrip(".")
    return name, [("Quality", quality), ("Quantity", figure), ("Unit", unit), *more]


def duration(milliseconds: float) -> str:
    minutes, rest = divmod(round(milliseconds), 60_000)
    return f"PT{minutes // 60}H{minutes % 60}M{rest / 1000:g}S"


def operation(subject: Subject) -> Node:
    return "OperationIdentification", [
        *_identity(subject.id, subject.erp_key),
        ("OrderNumber", subject.order),
        ("OperationNumber", subject.number),
        ("OrderSplit", subject.order_split),
        ("OperationSplit", subject.split),
        optional("OrderProductionVersion", subject.version),
        optional("OperationSequence", subject.sequence),
    ]


def order(subject: Subject) -> Node:
    return "OrderIdentification", [
        *_identity(subject.order_id, subject.erp_key),
        ("OrderNumber", subject.order),
        ("OrderSplit", subject.order_split),
        optional("OrderProductionVersion", subject.version),
    ]


def workplace(view: View, subject: Subject, number: str, erp_number: str) -> list[Node]:
    known = workplaces.WORKPLACES.get(view, number)
    key = known.erp_key if known and known.erp_key != NO_ERP_KEY else subject.erp_key
    identity = _identity(workplaces.workplace_id(number), key)
    return [*identity, ("ERPWorkplaceNumber", erp_number or number), ("WorkplaceNumber", number)]


def group(subject: Subject, number: str) -> list[Node]:
    return [*_identity(workplaces.group_id(number), subject.erp_key), ("ERPWorkplaceNumber", number)]


def person(view: View, subject: Subject, number: str) -> Node | None:
    if not number:
        return None
    member = staff.STAFF.get(view, number) or staff.Member(number)
    key = ERP_KEYS.get(view, member.erp_context) or subject.erp_key
    return "PersonnelIdentification", [*_identity(member.id, key), ("PersonnelNumber", number)]


def shift(view: View, workplace: str, time_ms: int) -> Node | None:
    found = shifts.shift_at(view, workplace, time_ms)
    if found is None:
        return None
    return "ShiftIdentification", [_uuid(found.id), ("ShiftDay", found.day), ("ShiftCode", str(found.type_code))]


def _uuid(id: str) -> Node:
    return "UUID", str(UUID(id))


def _identity(id: str, key: ErpKey) -> list[Node]:
    parts = [("Identifier1", key.client), ("Identifier2", key.company_code), ("Identifier3", key.plant)]
    return [_uuid(id), ("ERPContext", [_uuid(key.id), *parts, optional("SystemNumber", key.system_id)])]
