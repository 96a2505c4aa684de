"""The public Python API: these names, and those of their members that docs/plugins.md lists.

Everything else is private, and may change in any release.
"""

from gateway.app.commands import CommandRequest
from gateway.app.device_endpoint import DeviceEndpoint, DeviceRequest
from gateway.app.gateway import DestinationKind, Gateway, Plugin, SourceKind
from gateway.app.payloads import Payloads
from gateway.app.simulator import SimulatorContext
from gateway.base.compatibility import renamed_argument
from gateway.base.errors import BadInput, NoAnswer, NotFound, Offline, Refusal, SetupError, StoreUnavailable, quoted
from gateway.base.runtime import Runtime
from gateway.base.yielding import run_in_thread, yielding
from gateway.config.settings import DestinationSettings, Secret, Section, SourceSettings, check_url
from gateway.delivery.blocking import call_blocking
from gateway.delivery.http_agent import ConnectOptions
from gateway.delivery.http_destination import HttpDestination, HttpSettings
from gateway.delivery.http_reply import HttpReply
from gateway.delivery.sender import Rejected, Sender, Unavailable
from gateway.delivery.tls import TlsSettings
from gateway.intake.coerce import Barcode, Identifier, Message, coerce, coerce_report, normalize_key
from gateway.intake.expressions import Expression
from gateway.intake.times import read_time
from gateway.masterdata.tables import FilePosition, FileRow, ResultFile
from gateway.plant.common.provenance import Provenance
from gateway.plant.equipment.alarms import active_alarms, clear_alarm, set_alarm
from gateway.plant.equipment.equipment import (
    contact,
    is_offline,
    set_control_state,
    set_default_name,
    set_offline,
    set_state,
)
from gateway.plant.equipment.events import State
from gateway.plant.production.places import place_of
from gateway.plant.tracking.admission import Admission, begin_work, check_cell
from gateway.plant.tracking.cells import CellInfo, read_cell
from gateway.plant.tracking.events import InspectionRecorded, ResultEvent
from gateway.plant.tracking.genealogy import consume
from gateway.plant.tracking.measurements import Measurement, measurements_of
from gateway.plant.tracking.results import Outcome, Result, record_result
from gateway.sources.inbox import Inbox
from gateway.sources.source import Source, SourceMessage, SourceOutcome
from gateway.store.dedup import is_repeated_state, mark, mark_message, once_in_a_row
from gateway.store.dedup import once as _once
from gateway.store.event_types import EventCatalogue, EventData
from gateway.store.events import Event
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View
from gateway.web.call import Call, Response
from gateway.web.openapi import openapi

once = renamed_argument("mark", "message")(_once)
Unwell = Unavailable  # its name in 0.1.0

__all__ = [
    "Admission",
    "BadInput",
    "Barcode",
    "Call",
    "CellInfo",
    "CommandRequest",
    "ConnectOptions",
    "DestinationKind",
    "DestinationSettings",
    "DeviceEndpoint",
    "DeviceRequest",
    "Event",
    "EventCatalogue",
    "EventData",
    "Expression",
    "FilePosition",
    "FileRow",
    "Gateway",
    "HttpDestination",
    "HttpReply",
    "HttpSettings",
    "Identifier",
    "Inbox",
    "InspectionRecorded",
    "Measurement",
    "Message",
    "NoAnswer",
    "NotFound",
    "Offline",
    "Outcome",
    "Payloads",
    "Plugin",
    "Provenance",
    "Refusal",
    "Rejected",
    "Response",
    "Result",
    "ResultEvent",
    "ResultFile",
    "Runtime",
    "Secret",
    "Section",
    "Sender",
    "SetupError",
    "SimulatorContext",
    "Source",
    "SourceKind",
    "SourceMessage",
    "SourceOutcome",
    "SourceSettings",
    "State",
    "StoreUnavailable",
    "Table",
    "TlsSettings",
    "Transaction",
    "Unavailable",
    "Unwell",
    "View",
    "active_alarms",
    "begin_work",
    "call_blocking",
    "check_cell",
    "check_url",
    "clear_alarm",
    "coerce",
    "coerce_report",
    "consume",
    "contact",
    "is_offline",
    "is_repeated_state",
    "mark",
    "mark_message",
    "measurements_of",
    "normalize_key",
    "once",
    "once_in_a_row",
    "openapi",
    "place_of",
    "quoted",
    "read_cell",
    "read_time",
    "record_result",
    "run_in_thread",
    "set_alarm",
    "set_control_state",
    "set_default_name",
    "set_offline",
    "set_state",
    "yielding",
]
