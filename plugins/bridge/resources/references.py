"""The short forms in which one resource names another, and the reverse: from an id in a body to a number."""

from collections.abc import Callable, Collection
from typing import Protocol

from gateway.plant.common.erp_key import ERP_KEYS, NO_ERP_KEY, ErpKey
from gateway.plant.production import products, workplaces
from gateway.plant.production.operation_lookup import orders_named
from gateway.plugin import View
from plugins.bridge.hal import Shape, plain_id
from plugins.bridge.request import BridgeRequest, referred


class Numbered(Protocol):
    """A resource, named by its number."""

    number: str


WORKPLACE_FILTERS = ("workplaceId", "workplaceNumber", "workplaceGroupId", "workplaceGroupNumber", "erpContextId")
Lookup = Callable[[View, str], Numbered | None]


class Reference(Shape):
    """A resource, named by its id, number and description."""

    id: str
    number: str
    description: str


class MaterialProperties(Reference):
    """A material."""

    type: str


class WorkplaceReference(Reference):
    """A workplace."""

    erp_context_id: str | None


class GroupProperties(Reference):
    """A capacity group or a production line."""

    type: workplaces.GroupType
    erp_context_id: str | None


def material(request: BridgeRequest, number: str) -> MaterialProperties | None:
    found = products.PRODUCTS.get(request.view, number)
    return MaterialProperties(found.id, number, request.text(found.description), found.type) if found else None


def workplace(request: BridgeRequest, number: str) -> WorkplaceReference | None:
    if found := workplaces.WORKPLACES.get(request.view, number):
        return WorkplaceReference(found.id, number, request.text(found.description), erp_id(found.erp_key))
    return None


def group(request: BridgeRequest, number: str) -> GroupProperties | None:
    if found := workplaces.GROUPS.get(request.view, number):
        return GroupProperties(found.id, number, request.text(found.description), found.type, erp_id(found.erp_key))
    return None


def path(collection: str, brief: Reference | None) -> str | None:
    return f"{collection}/{brief.id}" if brief else None


def erp_id(key: ErpKey) -> str | None:
    return None if key == NO_ERP_KEY else key.id


def erp_path(view: View, context_id: str | None) -> str | None:
    return f"erpContexts/{context_id}" if context_id and ERP_KEYS.has(view, context_id) else None


def erp_key(view: View, context_id: str | None) -> ErpKey:
    return referred(ERP_KEYS.get(view, plain_id(context_id)), "erpContextId", context_id) if context_id else NO_ERP_KEY


def number_of(view: View, lookup: Lookup, field: str, identifier: str | None, otherwise: str = "") -> str:
    """The number of what a field refers to. An empty id takes the reference away, and None leaves it `otherwise`."""
    if not identifier:
        return otherwise if identifier is None else ""
    return referred(lookup(view, plain_id(identifier)), field, identifier).number


def numbers(request: BridgeRequest, lookup: Lookup, by_id: str, by_number: str = "") -> list[str] | None:
    """The numbers that pass a pair of filters, or None if neither is set. An unknown id matches nothing."""
    ids, named = request.ids(by_id), request.values(by_number)
    if not ids:
        return named or None
    known = (lookup(request.view, each) for each in ids)
    return [each.number for each in known if each and (not named or each.number in named)]


def workplace_numbers(request: BridgeRequest) -> list[str] | None:
    """The workplaces that pass the filters on workplaces, their groups and their ERP context, if any is set."""
    view, contexts = request.view, request.ids("erpContextId")
    choices = [numbers(request, workplaces.by_id, "workplaceId", "workplaceNumber")]
    if (groups := numbers(request, workplaces.group_by_id, "workplaceGroupId", "workplaceGroupNumber")) is not None:
        choices.append([member for each in groups for member in workplaces.members(view, each)])
    if contexts:
        choices.append([each.number for each in workplaces.WORKPLACES.scan(view) if erp_id(each.erp_key) in contexts])
    narrowing = [set(each) for each in choices if each is not None]
    return sorted(set.intersection(*narrowing)) if narrowing else None


def order_numbers(request: BridgeRequest) -> list[str] | None:
    """The filter on order numbers, which match with or without SAP's leading zeros."""
    asked = request.values("productionOrderNumber")
    return [order.number for each in asked for order in orders_named(request.view, each)] if asked else None


def admits(wanted: Collection[str], value: str | None) -> bool:
    """Whether a value passes a filter, which may not be set."""
    return not wanted or value in wanted
