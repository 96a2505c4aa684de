"""The public Python API: these names, and those of their members that docs/plugins.md lists.

Everything else is private, and may change in any release.
"""

from gateway.app.gateway import DestinationKind, Gateway, Plugin
from gateway.base.errors import BadInput, NotFound, Refusal
from gateway.config.settings import DestinationSettings, Secret, Section
from gateway.delivery.sender import Rejected, Sender, Unavailable
from gateway.plant.equipment.alarms import clear_alarm, set_alarm
from gateway.plant.equipment.equipment import contact, set_offline, set_state
from gateway.store.dedup import mark, once
from gateway.store.events import Event
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View
from gateway.web.call import Call, Response

Unwell = Unavailable  # its name in 0.1.0

__all__ = [
    "BadInput",
    "Call",
    "DestinationKind",
    "DestinationSettings",
    "Event",
    "Gateway",
    "NotFound",
    "Plugin",
    "Refusal",
    "Rejected",
    "Response",
    "Secret",
    "Section",
    "Sender",
    "Table",
    "Transaction",
    "Unavailable",
    "Unwell",
    "View",
    "clear_alarm",
    "contact",
    "mark",
    "once",
    "set_alarm",
    "set_offline",
    "set_state",
]
