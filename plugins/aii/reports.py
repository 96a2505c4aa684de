"""The messages that machines send."""

from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta, Struct, field

from gateway.plant.supplies import mounting
from gateway.plugin import BadInput, Identifier
from plugins.aii.codes import field_of
from plugins.aii.fields import (
    CONTROL_STATES,
    LOGIN_STATES,
    MOST_ITEMS,
    PROCESS_STATES,
    PRODUCT_STATES,
    RECIPE_STATES,
    AnySerial,
    Envelope,
    Items,
    Number,
    Part,
    ProcessResult,
    ProcessState,
    Quantity,
    RecipeBody,
    RecipeName,
    Serial,
    named,
    word,
)

_BOUNDED = Meta(max_length=MOST_ITEMS)


class Report(Envelope, kw_only=True):
    """The base of a machine's messages. With INTERRUPT, the machine waits for a verdict."""

    monitor_mode: Literal["NOTIFY", "INTERRUPT"] = "NOTIFY"


class ServiceAddress(Struct):
    """Its `ip` is never called, so it is not read."""

    port: Annotated[int, Meta(ge=0, le=65535)] = 0


class Establish(Report, kw_only=True):
    """Opens the link, and describes the machine."""

    equipment_sn: Identifier = ""
    site_id: Identifier = ""
    protocol_version: Identifier = ""
    equipment_model_name: Identifier = ""
    software_version: Identifier = ""
    service_addr: ServiceAddress | None = None


class CommunicationState(Establish, kw_only=True):
    """Opens or closes the link."""

    communication_state: Literal[
        "COMMUNICATING", "NOT_COMMUNICATING", "DISABLED", "WAIT_CR_FROM_HOST", "WAIT_CRA", "WAIT_DELAY"
    ]


class ControlState(Report, kw_only=True):
    """A change of the control state."""

    aliases: ClassVar = {"controlState": "curControlState"}
    passed_on: ClassVar = {"pre_control_state"}

    cur_control_state: Identifier
    pre_control_state: Identifier = ""

    def __post_init__(self) -> None:
        self.cur_control_state = word("curControlState", self.cur_control_state, (*CONTROL_STATES, "ONLINE"), "ONLINE")
        with suppress(BadInput):  # what came before is only compared, so it is no reason to lose the report
            self.pre_control_state = word("preControlState", self.pre_control_state, CONTROL_STATES, "ONLINE")


class ProcessStateChange(Report, kw_only=True):
    """A change of the process state."""

    aliases: ClassVar = {"processState": "curProcessState"}
    passed_on: ClassVar = {"pre_process_state"}

    cur_process_state: ProcessState
    pre_process_state: ProcessState | None = None
    workspace_no: Identifier = ""

    def __post_init__(self) -> None:
        state = word("curProcessState.state", self.cur_process_state.state, PROCESS_STATES)
        self.cur_process_state = ProcessState(state, self.cur_process_state.sub_state)


class Login(Report, kw_only=True):
    """An operator's login or logout."""

    login_state: Identifier
    operator_account: Identifier = ""

    def __post_init__(self) -> None:
        self.login_state = word("loginState", self.login_state, LOGIN_STATES)
        if self.login_state == "LOGIN" and not self.operator_account:
            raise BadInput("operatorAccount: missing")


class MaterialAt(Part, kw_only=True):
    """A material, and the port that it is on."""

    passed_on: ClassVar = {"port_no"}

    material_sn: AnySerial
    port_no: Number | None = None

    @property
    def material(self) -> Serial:
        return Serial.of("materialSn", self.material_sn)


class ToolAt(Part, kw_only=True):
    """A tool, and the port that it is on."""

    passed_on: ClassVar = {"port_no"}

    tool_sn: AnySerial
    port_no: Number | None = None  # Huawei's SDK may have a name here, which is kept as sent

    @property
    def tool(self) -> str:
        return Serial.of("toolSn", self.tool_sn).value


class AboutProduct(Report, kw_only=True):
    """The base of the reports about one product."""

    passed_on: ClassVar = {"product_layer", "workspace_no", "recipe"}

    product_sn: AnySerial
    product_layer: Identifier = ""
    workspace_no: Identifier = ""
    recipe: RecipeName | None = None
    process_result: ProcessResult | None = None

    @property
    def product(self) -> Serial:
        return Serial.of("productSn", self.product_sn)


class ProductState(AboutProduct, kw_only=True):
    """A product's state, with the materials and tools in use."""

    passed_on: ClassVar = {"material_list", "tool_list"}

    product_state: Identifier
    material_list: Annotated[list[MaterialAt], _BOUNDED] = field(default_factory=list)
    tool_list: Annotated[list[ToolAt], _BOUNDED] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.product_state = word("productState", self.product_state, PRODUCT_STATES)


class ProcessData(AboutProduct, kw_only=True):
    """A product's process data."""

    process_data: Any = None


class MaterialState(Report, kw_only=True):
    """A material's state."""

    passed_on: ClassVar = {"port_no"}

    material_sn: AnySerial
    material_state: Identifier
    port_no: Number | None = None

    def __post_init__(self) -> None:
        self.material_state = word("materialState", self.material_state, mounting.State, "MATERIAL")

    @property
    def material(self) -> Serial:
        return Serial.of("materialSn", self.material_sn)


class Consumed(MaterialAt, kw_only=True):
    """How much of one material was consumed and thrown."""

    aliases: ClassVar = {"thownMTLTransferMap": "thrownMTLTransferMap", "thownQty": "thrownQty"}
    passed_on: ClassVar = {"consumed_qty", "thrown_qty"}  # which material went into a product matters more

    consumed_qty: Quantity | None = None
    thrown_qty: Quantity = 0
    consumed_map: Any = field(default=None, name="consumedMTLTransferMap")
    thrown_map: Any = field(default=None, name="thrownMTLTransferMap")

    def __post_init__(self) -> None:
        if self.consumed_qty is None and not self.thrown_qty and field_of(self.extra or {}, "consumedQty") is None:
            raise ValueError("consumedQty: missing")


class Consumption(Report, kw_only=True):
    """What one product consumed."""

    aliases: ClassVar = dict.fromkeys(("materialComsuptionList", "materialConsumptionList"), "materialComsumptionList")

    uses: Annotated[list[Consumed], _BOUNDED] = field(name="materialComsumptionList")
    product_sn: AnySerial = ""


class ToolState(Report, kw_only=True):
    """A tool's state."""

    passed_on: ClassVar = {"port_no"}

    tool_sn: AnySerial
    tool_state: Identifier
    port_no: Number | None = None

    def __post_init__(self) -> None:
        self.tool_state = word("toolState", self.tool_state, mounting.State, "TOOL")

    @property
    def tool(self) -> str:
        return Serial.of("toolSn", self.tool_sn).value


# The standard names no fields for a tool's use, so the likely names are all taken.
_AMOUNTS = ("usedQty", "usageQty", "usage", "usedCount", "useCount", "usedTimes", "useTimes", "count", "consumedQty")


class ToolUsed(ToolAt, kw_only=True):
    """How often one tool was used."""

    aliases: ClassVar = dict.fromkeys(_AMOUNTS, "usageCount")

    usage_count: Quantity = 1


class ToolUsage(Report, kw_only=True):
    """The tools that were used on one product."""

    passed_on: ClassVar = {"port_no"}

    aliases: ClassVar = ToolUsed.aliases | dict.fromkeys(("toolList", "toolUsage", "toolUsageInfo"), "toolUsageList")

    product_sn: AnySerial = ""
    tool_usage_list: Annotated[list[ToolUsed], _BOUNDED] | None = None
    tool_sn: AnySerial = ""  # for one tool, in place of the list
    port_no: Number | None = None
    usage_count: Quantity = 1

    @property
    def uses(self) -> list[ToolUsed]:
        if self.tool_sn and not self.tool_usage_list:
            return [ToolUsed(tool_sn=self.tool_sn, port_no=self.port_no, usage_count=self.usage_count)]
        if self.tool_usage_list is None:
            raise BadInput("toolUsageList: missing")
        return self.tool_usage_list


class RecipeQuery(Report, kw_only=True):
    """Asks for a recipe from the library."""

    recipe: RecipeName

    def __post_init__(self) -> None:
        named(self.recipe)


class RecipeState(RecipeQuery, kw_only=True):
    """A change to a recipe on the machine."""

    recipe_state: Identifier
    recipe_body: RecipeBody | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.recipe_state = word("recipeState", self.recipe_state, RECIPE_STATES, "RECIPE")


class Alarm(Report, kw_only=True):
    """Sets or clears an alarm."""

    passed_on: ClassVar = {"alarm_severity", "alarm_category", "alarm_text"}

    alarm_id: Identifier
    alarm_state: Literal["SET", "CLEAR"]
    alarm_instance_id: Identifier = ""
    alarm_severity: Identifier = ""
    alarm_category: Identifier = ""
    alarm_text: str = ""


class Data(Report, kw_only=True):
    """Sampled values."""

    passed_on: ClassVar = {"sample_number", "sample_time"}

    equipment_data_value_list: Items
    equipment_data_name_list: Annotated[list[Identifier], _BOUNDED] = field(default_factory=list)
    trace_id: Number = 0
    sample_number: Number = 0
    sample_time: Identifier = ""


class TerminalText(Report, kw_only=True):
    """No source names its fields, so text under another name is kept in `extra`."""

    aliases: ClassVar = dict.fromkeys(("text", "message", "terminalMessage"), "textMessage")

    text_message: str = ""

    def __post_init__(self) -> None:
        if not (self.text_message or self.extra):
            raise BadInput("textMessage: missing")


class SubstrateMap(Report, kw_only=True):
    """The map itself is whatever else the message holds."""

    aliases: ClassVar = dict.fromkeys(("substrateSn", "waferId", "waferSn", "stripId", "stripSn"), "substrateId")

    substrate_id: AnySerial = ""
    product_sn: AnySerial = ""

    @property
    def substrate(self) -> str:
        return Serial.of("substrateId or productSn", self.substrate_id or self.product_sn).value
