"""The messages that the host sends. Each is checked, completed, and knows what its acceptance changes."""

import re
from typing import Annotated, Any, ClassVar, Literal

import msgspec
from msgspec import Meta, Struct

from gateway.plant.equipment import recipes
from gateway.plant.supplies import mounting
from gateway.plugin import BadInput, Identifier, Refusal, Transaction, clear_alarm, coerce, normalize_key, quoted
from plugins.aii import data, fields, interlock_records, reports, status
from plugins.aii.codes import field_of
from plugins.aii.fields import Envelope, Items, Number, RecipeBody, RecipeName, named, word
from plugins.aii.machines import Machine
from plugins.aii.settings import AiiSettings

Names = Annotated[list[Annotated[str, Meta(min_length=1, max_length=128)]], Meta(min_length=1, max_length=1024)]

_PERIOD = re.compile(r"[0-9]{2}[0-5][0-9][0-5][0-9][0-9]{2}")
_EVENT_NAMES: dict[str, Any] = {
    "MATERIAL_STATE": mounting.State,
    "RECIPE_STATE": fields.RECIPE_STATES,
    "PRODUCT_PROCESS_STATE": fields.PRODUCT_STATES,
    "EQUIPMENT_PROCESS_STATE": (*fields.PROCESS_STATES, "SETUP", "READY", "EXECUTING", "PAUSE", "INIT"),
    "OPERATOR_LOGIN_STATE": fields.LOGIN_STATES,
    "TOOL_STATE": mounting.State,
}


class Request(Envelope, kw_only=True):
    """The base of the host's requests."""

    urgent: ClassVar[bool] = False  # goes out even if it cannot be recorded first

    def complete(self, txn: Transaction, machine: Machine) -> None:
        """Fill in what the client may leave out, or refuse."""

    def accepted(self, txn: Transaction, machine: Machine, reply: dict[str, Any]) -> None:
        """Apply the machine's agreement."""

    def wire(self) -> dict[str, Any]:
        """The strict spelling, and beside it the fields that only the machine's maker knows."""
        message: dict[str, Any] = msgspec.to_builtins(self)
        extra = message.pop("extra", {})
        return {**message, **extra}


class Establish(Request, kw_only=True):
    """Opens the link."""

    equipment_sn: Identifier = ""
    site_id: Number | None = None
    protocol_version: Annotated[str, Meta(max_length=32)] = ""

    def complete(self, txn: Transaction, machine: Machine) -> None:
        settings = txn.section(AiiSettings)
        own = settings.of(machine.code)
        self.equipment_sn = self.equipment_sn or machine.code
        self.protocol_version = self.protocol_version or settings.protocol_version
        if self.site_id is None:
            self.site_id = own.site_id if own and own.site_id is not None else machine.site_id

    def accepted(self, txn: Transaction, machine: Machine, reply: dict[str, Any]) -> None:
        machine.link, machine.site_id = "open", self.site_id or machine.site_id
        status.introduce(machine, coerce(reply, reports.Establish))


class ControlChange(Request, kw_only=True):
    """Asks for another control state."""

    control_state: Identifier

    def __post_init__(self) -> None:
        self.control_state = word("controlState", self.control_state, fields.CONTROL_STATES, "ONLINE")


class Continue(Request, kw_only=True):
    """Lets a waiting machine go on."""

    context_data: Items | None = None

    def complete(self, txn: Transaction, machine: Machine) -> None:
        self.context_data = self.context_data or {}

    def accepted(self, txn: Transaction, machine: Machine, reply: dict[str, Any]) -> None:
        clear_alarm(txn, machine.code, interlock_records.ALARM)


class Halt(Request, kw_only=True):
    """Stops the machine. It is sent even if the store cannot record it first."""

    urgent: ClassVar[bool] = True


class Stop(Halt, kw_only=True):
    """Stops a waiting machine, with a cause."""

    cause: Annotated[str, Meta(min_length=1, max_length=32)]
    raw_exception_info: Annotated[str, Meta(max_length=interlock_records.LONGEST_REASON)] = ""

    def accepted(self, txn: Transaction, machine: Machine, reply: dict[str, Any]) -> None:
        clear_alarm(txn, machine.code, interlock_records.ALARM)


class RecipeRead(Request, kw_only=True):
    """Asks for a recipe's body."""

    recipe: RecipeName

    def __post_init__(self) -> None:
        named(self.recipe)


class RecipeSelect(RecipeRead, kw_only=True):
    """The selection counts when the machine reports it."""

    def complete(self, txn: Transaction, machine: Machine) -> None:
        if not self.recipe.version and (latest := recipes.find(txn, self.recipe.name)):
            self.recipe.version = latest.version


class RecipeSet(RecipeSelect, kw_only=True):
    """Sends a recipe's body, by default the library's."""

    recipe_body: RecipeBody | None = None

    def complete(self, txn: Transaction, machine: Machine) -> None:
        if self.recipe_body is None:
            known = recipes.find(txn, self.recipe.name, self.recipe.version)
            if known is None:
                label = recipes.label(self.recipe.name, self.recipe.version)
                raise BadInput(f"recipeBody: missing, and the library has no recipe {label} to take it from")
            self.recipe.version, self.recipe_body = known.version, RecipeBody.of(recipes.body_of(txn, known))
        if not self.recipe_body.body().parts():
            raise BadInput("recipeBody: expected formattedBody, nonFormattedBody or fileBody")


class DataQuery(Request, kw_only=True):
    """Asks for present values."""

    equipment_data_name_list: Names | None = None
    data_class: Literal["SV", "ESV"] | None = None

    def __post_init__(self) -> None:
        if not (self.equipment_data_name_list or self.data_class):
            raise BadInput("equipmentDataNameList: missing; list the names, or ask for a whole dataClass")

    def accepted(self, txn: Transaction, machine: Machine, reply: dict[str, Any]) -> None:
        values, names = field_of(reply, "equipmentDataValueList"), self.equipment_data_name_list or []
        if isinstance(values, list) and len(values) == len(names) and not any(type(each) is dict for each in values):
            values = dict(zip(names, values, strict=True))
        if isinstance(values, dict | list):
            data.keep(txn, machine.code, values, int(txn.now * 1000))


class Trace(Request, kw_only=True):
    """Starts or ends a trace task."""

    sample_period: Identifier
    total_sample: Number
    equipment_data_name_list: Names
    report_group_size: Annotated[int, Meta(ge=1, lt=2**32)] | None = None
    trace_id: Number | None = None

    def __post_init__(self) -> None:
        if not _PERIOD.fullmatch(self.sample_period) or not int(self.sample_period):
            raise BadInput(f"samplePeriod: expected hhmmsscc, like 00000100 for 1 s, got {quoted(self.sample_period)}")

    def complete(self, txn: Transaction, machine: Machine) -> None:
        self.report_group_size = self.report_group_size or 1
        if self.trace_id is None:
            self.trace_id = data.new_trace_id(txn, machine.code)
        elif (
            (known := data.TRACES.get(txn, (machine.code, self.trace_id))) and not known.finished and self.total_sample
        ):
            raise Refusal(f"traceId: task {self.trace_id} is still running; end it with totalSample 0, or use another")

    def accepted(self, txn: Transaction, machine: Machine, reply: dict[str, Any]) -> None:
        plan = (self.sample_period, self.total_sample, self.report_group_size or 1, self.equipment_data_name_list)
        data.start_trace(txn, data.Trace(machine.code, self.trace_id or 0, *plan, txn.now))


class Subscription(Struct, rename="camel", omit_defaults=True):
    """One kind of event, and whether the machine waits after reporting it."""

    event_type: Identifier
    monitor_mode: Literal["NOTIFY", "INTERRUPT"]
    event_name: Identifier = ""


class Subscribe(Request, kw_only=True):
    """Chooses the events that the machine reports."""

    event_list: Annotated[list[Subscription], Meta(min_length=1, max_length=1024)]

    def __post_init__(self) -> None:
        for at, each in enumerate(self.event_list):
            each.event_type = word(f"eventList[{at}].eventType", each.event_type, tuple(_EVENT_NAMES))
            if each.event_name:
                choices, prefix = _EVENT_NAMES[each.event_type], each.event_type.removesuffix("_STATE")
                each.event_name = word(f"eventList[{at}].eventName", each.event_name, choices, prefix)

    def accepted(self, txn: Transaction, machine: Machine, reply: dict[str, Any]) -> None:
        for each in self.event_list:
            machine.subscriptions[f"{each.event_type}/{each.event_name}".rstrip("/")] = each.monitor_mode


class Display(Request, kw_only=True):
    """Shows text on the machine's terminal."""

    text_message: Annotated[str, Meta(min_length=1, max_length=1024)]


class DataChange(Request, kw_only=True):
    """Sets values on the machine."""

    equipment_data_value_list: Items

    def __post_init__(self) -> None:
        if not self.equipment_data_value_list:
            raise BadInput("equipmentDataValueList: empty")


REQUESTS: dict[str, type[Request]] = {
    "establishCommunicationRequest": Establish,
    "heartbeatRequest": Request,
    "equipmentControlStateChangeRequest": ControlChange,
    "continueProcess": Continue,
    "stopProcess": Stop,
    "recipeSelectRequest": RecipeSelect,
    "recipeParameterRequest": RecipeRead,
    "recipeParameterSetRequest": RecipeSet,
    "equipmentDataRequest": DataQuery,
    "equipmentDataTraceRequest": Trace,
    "enableEventReportRequest": Subscribe,
    "terminalDisplayMessageRequest": Display,
    "equipmentStartRequest": Request,
    "equipmentStopRequest": Halt,
    "equipmentDataChangeRequest": DataChange,
}
NAMES = {normalize_key(name): name for name in REQUESTS}
