"""`masterData`: the lists that the other resources take their codes from. And `erpContexts`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Literal, get_args

from gateway.plant.common.erp_key import ERP_KEYS, ErpKey, register
from gateway.plant.common.ids import make_id
from gateway.plant.production import booking_reasons, orders, shifts, workplace_states
from gateway.plant.production.workplace_states import OPERATING_STATES, OperatingState
from gateway.plant.staff import staff
from gateway.plugin import BadInput, Identifier, Transaction
from plugins.bridge.api import Api
from plugins.bridge.hal import Collection, Resource, Shape, plain_id
from plugins.bridge.paging import BY_OFFSET, by_offset
from plugins.bridge.request import BridgeRequest, found
from plugins.bridge.resources.references import admits
from plugins.bridge.settings import BridgeSettings

Wording = tuple[str, str, str]  # English, German and Chinese

PHASES: dict[str, Wording] = {
    "RELEASED": ("Released", "Freigegeben", "已下达"),
    "DISPATCHED": ("Dispatched", "Zugewiesen", "已派工"),
    "SETUP": ("Setup", "Rüsten", "准备中"),
    "PROCESSING": ("Processing", "In Bearbeitung", "加工中"),
    "INTERRUPTED": ("Interrupted", "Unterbrochen", "已中断"),
    "COMPLETED": ("Completed", "Beendet", "已完工"),
    "CLOSED": ("Closed", "Abgeschlossen", "已关闭"),
}
ASSEMBLY_STATES: dict[str, Wording] = {
    "UNAVAILABLE": ("Unavailable", "Nicht verfügbar", "不可用"),
    "REQUESTED": ("Requested", "Angefordert", "已申请"),
    "INITIATED": ("Initiated", "Begonnen", "已开始"),
    "ASSEMBLED": ("Assembled", "Montiert", "已装配"),
    "PRESETTING": ("Presetting", "In Voreinstellung", "预调中"),
    "RELEASED": ("Released", "Freigegeben", "已放行"),
    "AVAILABLE": ("Available", "Verfügbar", "可用"),
    "COMPLETED": ("Completed", "Beendet", "已完成"),
}
_FIXED: dict[str, Mapping[str, Wording]] = {
    "operationPhases": PHASES,
    "toolAssemblyOrderStates": ASSEMBLY_STATES,
    "workplaceStates": {
        "PRODUCTION": ("Production", "Produktion", "生产"),
        "DOWNTIME": ("Downtime", "Stillstand", "停机"),
    },
    "qualityTypes": {
        "YIELD": ("Yield", "Gutmenge", "合格品"),
        "SCRAP": ("Scrap", "Ausschuss", "报废"),
        "REWORK": ("Rework", "Nacharbeit", "返工"),
    },
}
_SHIFT_TYPES: dict[int, Wording] = {
    **dict.fromkeys(range(shifts.FREE, shifts.EARLY), ("Free", "Arbeitsfrei", "休息")),
    shifts.EARLY: ("Early shift", "Frühschicht", "早班"),
    shifts.LATE: ("Late shift", "Spätschicht", "中班"),
    shifts.NIGHT: ("Night shift", "Nachtschicht", "夜班"),
    **dict.fromkeys((shifts.MANUAL, shifts.MANUAL + 1), ("Manual shift", "Manuelle Schicht", "手动班次")),
}
_COLORS = {
    **dict.fromkeys(("PRODUCTION", "YIELD", "PROCESSING", "AVAILABLE"), "#2E8540"),
    **dict.fromkeys(("DOWNTIME", "SCRAP", "INTERRUPTED", "UNAVAILABLE"), "#C62828"),
    **dict.fromkeys(("REWORK", "SETUP", "INITIATED", "ASSEMBLED", "PRESETTING"), "#E09100"),
    **dict.fromkeys(("RELEASED", "DISPATCHED", "REQUESTED"), "#1565C0"),
    **dict.fromkeys(("COMPLETED", "CLOSED"), "#757575"),
}
STATE_FILTERS = ("workplaceStateId", "timeBase", "operatingStateClassId")
_TIME_BASES = {"PRODUCTION": workplace_states.PRODUCTION, "MAINTENANCE": "Maintenance", "MALFUNCTION": "Alerting"}
_FILTERS = {
    "operatingStates": STATE_FILTERS,
    "qualityDetails": ("code", "qualityTypeId"),
    "customerSpecificSettings": ("topic",),
}
_CONTEXT_FILTERS = ("identifier1", "identifier2", "identifier3", "erpSystem")
ContextType = Literal["PLANT", "PERSONNEL_AREA"]
SHIFT_TYPE_IDS = {code: make_id("shift_type", code) for code in _SHIFT_TYPES}


class Definition(Shape):
    """One entry of a list of codes."""

    id: str
    description: str
    short_description: str


class Status(Definition):
    """A phase, a state or a quality. Where the gateway has no code of its own for it, that is its id."""

    code: str
    color: str


class OperatingStateProperties(Status):
    """An operating state."""

    workplace_state_id: str
    operating_state_class_id: None = None


class QualityDetailProperties(Definition):
    """A reason for booking."""

    code: str
    quality_type_id: str
    color: str


class ShiftType(Definition):
    """A type of shift."""

    code: int
    is_working_shift: bool


class CustomerSpecificSetting(Shape):
    """A value from the settings, for clients to read."""

    id: str
    topic: str
    value: str
    description: str


class ErpContextFields(Shape):
    """The four parts of an ERP key."""

    aliases: ClassVar = {
        "identifier1": "client",
        "identifier2": "companyCode",
        "identifier3": "plant",
        "systemNumber": "systemId",
    }

    client: Identifier = ""
    company_code: Identifier = ""
    plant: Identifier = ""
    system_id: Identifier = ""


class ErpContext(Shape):
    """An ERP key with its id. Its parts are given under our names, and then under FORCE's."""

    id: str
    type: ContextType
    client: str
    company_code: str
    plant: str
    system_id: str
    identifier1: str
    identifier2: str
    identifier3: str
    system_number: str


def wanted_states(request: BridgeRequest) -> dict[str, OperatingState]:
    """The operating states that pass `STATE_FILTERS`, by name."""
    request.refuse(["operatingStateClassId"], "operating states have no classes here")
    kinds = request.words("workplaceStateId", _FIXED["workplaceStates"])
    names = [_TIME_BASES[each] for each in request.words("timeBase", _TIME_BASES)]
    return {
        name: state
        for name, state in OPERATING_STATES.items()
        if admits(names, name) and admits(kinds, state.workplace_state)
    }


def operating_state(request: BridgeRequest, state: workplace_states.OperatingState) -> OperatingStateProperties:
    text = request.text(state.description)
    return OperatingStateProperties(state.id, text, text, state.code, state.color, state.workplace_state)


def add_routes(api: Api) -> None:
    lists: dict[str, tuple[Any, Callable[[BridgeRequest], Iterable[Any]]]] = {
        "operatingStates": (OperatingStateProperties, _operating_states),
        "qualityDetails": (QualityDetailProperties, _quality_details),
        "shiftTypes": (ShiftType, _shift_types),
        "customerSpecificSettings": (CustomerSpecificSetting, _customer_settings),
        **{name: (Status, _definitions(words)) for name, words in _FIXED.items()},
    }
    for name, (shape, entries) in lists.items():
        _add_list(api, name, shape, entries)

    @api.route("GET", "masterData", reply=Resource[dict[str, str]])
    def master_data(request: BridgeRequest) -> object:
        """Links to the lists of master data."""
        return request.resource({}, "masterData", **{name: f"masterData/{name}" for name in lists})

    @api.route("GET", "erpContexts", query=(*BY_OFFSET, *_CONTEXT_FILTERS, "type"), reply=Collection[ErpContext])
    def list_erp_contexts(request: BridgeRequest) -> object:
        """The parts of ERP systems that records have named."""
        create = request.link("erpContexts", "POST")
        types, parts = request.words("type", get_args(ContextType)), list(map(request.values, _CONTEXT_FILTERS))
        keys = (key for key in ERP_KEYS.scan(request.view) if all(map(admits, parts, key.parts)))
        return by_offset(request, (key for key in keys if admits(types, _context_type(request, key)))).collection(
            "erpContexts", lambda key: _erp_context(request, key), create=create
        )

    @api.route("POST", "erpContexts", body=ErpContextFields, reply=Resource[ErpContext], status=201)
    async def create_erp_context(request: BridgeRequest) -> object:
        """Make an ERP context known before any download has named it."""
        body = request.record(ErpContextFields)
        key = ErpKey(body.client, body.company_code, body.plant, body.system_id)
        await api.gateway.write(_register, key)
        return _erp_context(request, key)

    @api.route("GET", "erpContexts/<context_id>", reply=Resource[ErpContext])
    def get_erp_context(request: BridgeRequest, context_id: str) -> object:
        """One ERP context."""
        return _erp_context(request, found(ERP_KEYS.get(request.view, context_id), "ERP context", context_id))


def _add_list(api: Api, name: str, shape: Any, entries: Callable[[BridgeRequest], Iterable[Any]]) -> None:
    def show(request: BridgeRequest, entry: Any) -> Resource[Any]:
        quality = f"masterData/qualityTypes/{entry.quality_type_id}" if name == "qualityDetails" else None
        return request.resource(entry, f"masterData/{name}/{entry.id}", qualityType=quality)

    @api.route("GET", f"masterData/{name}", query=(*BY_OFFSET, *_FILTERS.get(name, ())), reply=Collection[shape])
    def list_entries(request: BridgeRequest) -> object:
        """A list of master data, in the language that Accept-Language asks for."""
        return by_offset(request, entries(request)).collection(name, lambda entry: show(request, entry))

    @api.route("GET", f"masterData/{name}/<entry_id>", reply=Resource[shape])
    def get_entry(request: BridgeRequest, entry_id: str) -> object:
        """One entry of a list of master data."""
        entry = next((each for each in entries(request) if each.id == entry_id), None)
        return show(request, found(entry, f"entry of {name}", entry_id))


def _worded(request: BridgeRequest, wording: Wording) -> tuple[str, str]:
    """As a description and a short one."""
    text = request.text(dict(zip(("en", "de", "zh"), wording, strict=True)))
    return text, text


def _definitions(words: Mapping[str, Wording]) -> Callable[[BridgeRequest], list[Status]]:
    return lambda request: [
        Status(name, *_worded(request, wording), name, _COLORS[name]) for name, wording in words.items()
    ]


def _operating_states(request: BridgeRequest) -> list[OperatingStateProperties]:
    return [operating_state(request, state) for state in wanted_states(request).values()]


def _quality_details(request: BridgeRequest) -> list[QualityDetailProperties]:
    codes, qualities = request.values("code"), request.words("qualityTypeId", _FIXED["qualityTypes"])
    return [
        QualityDetailProperties(each.id, request.text(each.description), each.code, each.code, each.quality, each.color)
        for each in booking_reasons.details(request.view)
        if admits(codes, each.code) and admits(qualities, each.quality)
    ]


def _shift_types(request: BridgeRequest) -> list[ShiftType]:
    return [
        ShiftType(SHIFT_TYPE_IDS[code], *_worded(request, wording), code, code >= shifts.EARLY)
        for code, wording in _SHIFT_TYPES.items()
    ]


def _customer_settings(request: BridgeRequest) -> list[CustomerSpecificSetting]:
    return [
        CustomerSpecificSetting(
            plain_id(each.id) or make_id("setting", each.topic), each.topic, each.value, each.description
        )
        for each in request.gateway.section(BridgeSettings).customer_setting
        if admits(request.values("topic"), each.topic)
    ]


def _register(txn: Transaction, key: ErpKey) -> None:
    if not any(key.parts):
        raise BadInput("an ERP context needs a client, a companyCode, a plant or a systemId")
    register(txn, key)


def _erp_context(request: BridgeRequest, key: ErpKey) -> Resource[ErpContext]:
    shown = ErpContext(key.id, _context_type(request, key), *key.parts, *key.parts)
    return request.resource(shown, f"erpContexts/{key.id}")


def _context_type(request: BridgeRequest, key: ErpKey) -> ContextType:
    """A key does not say what its third part is. It is a personnel area if people have it and no order does."""
    if orders.ORDER_INDEX.count(request.view, ("erp_key", key.id)):
        return "PLANT"
    return "PERSONNEL_AREA" if any(staff.numbers(request.view, "erp_context", key.id)) else "PLANT"
