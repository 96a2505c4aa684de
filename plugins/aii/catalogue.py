"""Every message that a machine may send, as data."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gateway.plugin import Transaction, normalize_key
from plugins.aii import data, products, recipe_library, reports, status, supplies
from plugins.aii.machines import ReportContext

AFRESH, RECORD = "afresh", "record"


class MessageType(NamedTuple):
    """One row of the catalogue: a message's name, class, handler and rule for repeats."""

    name: str
    number: str  # the AABB of its reply codes
    shape: type[reports.Report]
    handler: Callable[[Transaction, ReportContext, Any], dict[str, Any] | None]  # returns further fields of the reply
    summary: str
    # What makes a repeat: AFRESH nothing, RECORD any recent message, a function the last word on that topic.
    repeats: str | Callable[[Any], str] = AFRESH

    @property
    def sets_link(self) -> bool:
        return issubclass(self.shape, reports.Establish)


# fmt: off
MESSAGE_TYPES = (
    MessageType("establishCommunicationRequest", "0101", reports.Establish, status.establish,
          "Open the link."),
    MessageType("equipmentCommunicationStateChanged", "0102", reports.CommunicationState, status.communication_state,
          "Open or close the link, and announce the machine's port."),
    MessageType("heartbeatRequest", "0103", reports.Report, status.heartbeat,
          "Keep the link open."),
    MessageType("equipmentControlStateChanged", "0202", reports.ControlState, status.control_state,
          "Report the control state.", lambda report: "control"),
    MessageType("equipmentProcessStateChanged", "0301", reports.ProcessStateChange, status.process_state,
          "Report the state of the machine or of one workspace.", lambda report: "process " + report.workspace_no),
    MessageType("operatorLoginStateChanged", "0401", reports.Login, status.login,
          "Report a login or a logout."),
    MessageType("productProcessStateChanged", "0501", reports.ProductState, products.product_state,
          "Report a product's state, from track-in to track-out.", RECORD),
    MessageType("processDataReport", "0502", reports.ProcessData, products.process_data,
          "Report a product's process data and result.", RECORD),
    MessageType("materialStateChanged", "0601", reports.MaterialState, supplies.material_state,
          "Report a material's state.", lambda report: "material " + report.material.value),
    MessageType("materialConsumptionReport", "0602", reports.Consumption, supplies.consumption,
          "Report what a product consumed, and what was thrown.", RECORD),
    MessageType("toolStateChanged", "0701", reports.ToolState, supplies.tool_state,
          "Report a tool's state.", lambda report: "tool " + report.tool),
    MessageType("toolUsageReport", "0702", reports.ToolUsage, supplies.tool_usage,
          "Report the use of tools on a product.", RECORD),
    MessageType("recipeStateChanged", "0801", reports.RecipeState, recipe_library.recipe_state,
          "Report a change to a recipe.", lambda report: "recipe"),
    MessageType("recipeParameterRequest", "0802", reports.RecipeQuery, recipe_library.recipe_download,
          "Download a recipe from the library."),
    MessageType("alarmReport", "0901", reports.Alarm, status.alarm,
          "Set or clear an alarm."),
    MessageType("equipmentDataReport", "1001", reports.Data, data.data_report,
          "Report sampled values.", RECORD),
    MessageType("dateAndTimeRequest", "1101", reports.Report, status.date_and_time,
          "Ask for the local time."),
    MessageType("terminalMessageRequest", "1102", reports.TerminalText, status.terminal_text,
          "Send text from the machine's terminal.", RECORD),
    MessageType("substrateMapDataReport", "1103", reports.SubstrateMap, recipe_library.map_report,
          "Store the map of a substrate.", RECORD),
    MessageType("substrateMapDataRequest", "1104", reports.SubstrateMap, recipe_library.map_request,
          "Fetch the map of a substrate."),
)
# fmt: on
BY_NAME = {normalize_key(message_type.name): message_type for message_type in MESSAGE_TYPES}
