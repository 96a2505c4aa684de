"""Every message that a machine may send, as data."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gateway.intake.coerce import fold
from gateway.plugin import Transaction
from plugins.aii import data, products, recipe_library, reports, status, supplies
from plugins.aii.machines import Source

AFRESH, RECORD = "afresh", "record"


class Entry(NamedTuple):
    name: str
    number: str  # the AABB of its reply codes
    shape: type[reports.Report]
    handler: Callable[[Transaction, Source, Any], dict[str, Any] | None]  # returns further fields of the reply
    summary: str
    # What makes a repeat: AFRESH nothing, RECORD any recent message, a function the last word on that topic.
    repeats: str | Callable[[Any], str] = AFRESH

    @property
    def sets_link(self) -> bool:
        return issubclass(self.shape, reports.Establish)


# fmt: off
ENTRIES = (
    Entry("establishCommunicationRequest", "0101", reports.Establish, status.establish,
          "Open the link."),
    Entry("equipmentCommunicationStateChanged", "0102", reports.CommunicationState, status.communication_state,
          "Open or close the link, and announce the machine's port."),
    Entry("heartbeatRequest", "0103", reports.Report, status.heartbeat,
          "Keep the link open."),
    Entry("equipmentControlStateChanged", "0202", reports.ControlState, status.control_state,
          "Report the control state.", lambda report: "control"),
    Entry("equipmentProcessStateChanged", "0301", reports.ProcessStateChange, status.process_state,
          "Report the state of the machine or of one workspace.", lambda report: "process " + report.workspace_no),
    Entry("operatorLoginStateChanged", "0401", reports.Login, status.login,
          "Report a login or a logout."),
    Entry("productProcessStateChanged", "0501", reports.ProductState, products.product_state,
          "Report a product's state, from track-in to track-out.", RECORD),
    Entry("processDataReport", "0502", reports.ProcessData, products.process_data,
          "Report a product's process data and result.", RECORD),
    Entry("materialStateChanged", "0601", reports.MaterialState, supplies.material_state,
          "Report a material's state.", lambda report: "material " + report.material.value),
    Entry("materialConsumptionReport", "0602", reports.Consumption, supplies.consumption,
          "Report what a product consumed, and what was thrown.", RECORD),
    Entry("toolStateChanged", "0701", reports.ToolState, supplies.tool_state,
          "Report a tool's state.", lambda report: "tool " + report.tool),
    Entry("toolUsageReport", "0702", reports.ToolUsage, supplies.tool_usage,
          "Report the use of tools on a product.", RECORD),
    Entry("recipeStateChanged", "0801", reports.RecipeState, recipe_library.recipe_state,
          "Report a change to a recipe.", lambda report: "recipe"),
    Entry("recipeParameterRequest", "0802", reports.RecipeQuery, recipe_library.recipe_download,
          "Download a recipe from the library."),
    Entry("alarmReport", "0901", reports.Alarm, status.alarm,
          "Set or clear an alarm."),
    Entry("equipmentDataReport", "1001", reports.Data, data.data_report,
          "Report sampled values.", RECORD),
    Entry("dateAndTimeRequest", "1101", reports.Report, status.date_and_time,
          "Ask for the local time."),
    Entry("terminalMessageRequest", "1102", reports.TerminalText, status.terminal_text,
          "Send text from the machine's terminal.", RECORD),
    Entry("substrateMapDataReport", "1103", reports.SubstrateMap, recipe_library.map_report,
          "Store the map of a substrate.", RECORD),
    Entry("substrateMapDataRequest", "1104", reports.SubstrateMap, recipe_library.map_request,
          "Fetch the map of a substrate."),
)
# fmt: on
BY_NAME = {fold(entry.name): entry for entry in ENTRIES}
