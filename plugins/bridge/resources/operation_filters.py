"""The filters on operations: those that the index answers, and those that are tested on each record."""

from collections.abc import Callable
from typing import get_args

from gateway.plant.production import orders, phases, workplaces
from gateway.plant.production.order_records import Operation, Phase
from plugins.bridge.request import BridgeRequest
from plugins.bridge.resources import references

_PHASES: tuple[Phase, ...] = get_args(Phase)
_FLAGS = {
    "isInProgress": phases.IN_PROGRESS,
    "isDispatched": ("DISPATCHED",),
    "isPlannable": ("RELEASED", "DISPATCHED"),
}
FILTERS = (
    *("productionOrderId", "productionOrderNumber", "productionOrderSplit", "erpContextId", "materialNumber"),
    *("operationId", "operationNumber", "operationSplit", "operationPhaseId", "phaseId", *_FLAGS),
    *("workplaceId", "workplaceNumber", "plannedWorkplaceId", "plannedWorkplaceNumber"),
    *("targetWorkplaceId", "targetWorkplaceNumber"),
)


def facets(request: BridgeRequest) -> dict[str, list[str] | None]:
    """For `orders.select_operations`. None is no filter."""
    order_ids = request.ids("productionOrderId") or None
    if order_ids is None and (ids := request.ids("operationId")):
        order_ids = [operation.order_id for each in ids if (operation := orders.OPERATIONS.get(request.view, each))]
    return {
        "order_id": order_ids,
        "order_number": references.order_numbers(request),
        "number": request.values("operationNumber") or None,
        "material": request.values("materialNumber") or None,
        "workplace": references.numbers(request, workplaces.by_id, "workplaceId", "workplaceNumber"),
        "phase": _wanted_phases(request),
    }


def tests(request: BridgeRequest) -> list[Callable[[Operation], bool]]:
    view = request.view
    found: list[Callable[[Operation], bool]] = []
    if ids := set(request.ids("operationId")):
        found.append(lambda each: each.id in ids)
    if splits := set(request.values("operationSplit")):
        found.append(lambda each: each.split in splits)
    if order_splits := set(request.values("productionOrderSplit")):
        found.append(lambda each: orders.require_order(view, each.order_id).split in order_splits)
    if contexts := set(request.ids("erpContextId")):
        found.append(lambda each: orders.require_order(view, each.order_id).erp_key.id in contexts)
    targets = references.numbers(request, workplaces.by_id, "targetWorkplaceId", "targetWorkplaceNumber")
    if targets is not None:
        found.append(lambda each: each.workplace in targets)
    planned = references.numbers(request, workplaces.by_id, "plannedWorkplaceId", "plannedWorkplaceNumber")
    if planned is not None:
        found.append(lambda each: (orders.progress(view, each.id).workplace or each.workplace) in planned)
    return found


def _wanted_phases(request: BridgeRequest) -> list[str] | None:
    wanted = [*request.words("operationPhaseId", _PHASES), *request.words("phaseId", _PHASES)] or list(_PHASES)
    for name, meant in _FLAGS.items():
        if (flag := request.flag(name)) is not None:
            wanted = [phase for phase in wanted if (phase in meant) == flag]
    return None if set(wanted) == set(_PHASES) else list(wanted)
