"""What is known of each machine, and its link."""

from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from msgspec import Struct, field

from gateway.plant.common.provenance import with_warning
from gateway.plant.equipment import equipment
from gateway.plant.equipment.events import LinkDetails
from gateway.plugin import BadInput, Provenance, Table, Transaction, View
from plugins.aii.fields import ProcessState, RecipeName
from plugins.aii.reports import Report
from plugins.aii.settings import AiiSettings

PROTOCOL = "aii"


class Machine(Struct, omit_defaults=True):
    """The stored state of one machine."""

    code: str
    # A link that is "open" and has gone silent comes back with the next message, since machines never reopen one.
    link: Literal["new", "open", "closed"] = "new"
    site_id: int = 0
    host: str = ""  # where its requests come from
    port: int = 0  # where it says that it listens
    model: str = ""
    software_version: str = ""
    protocol_version: str = ""
    control_state: str = ""
    operator: str = ""
    recipe: RecipeName = field(default_factory=RecipeName)  # the selected one
    workspaces: dict[str, ProcessState] = field(default_factory=dict)  # "" is the whole machine
    maintenance: bool = False  # set by an operator, for a machine that cannot report PM
    subscriptions: dict[str, str] = field(default_factory=dict)  # monitor modes, by "type" or "type/name"
    turned_away: set[tuple[str, str]] = field(default_factory=set)  # kinds and serials whose mounting was stopped

    def details(self) -> LinkDetails:
        """What the equipment's own record shows."""
        return {
            "site_id": self.site_id,
            "model": self.model,
            "software_version": self.software_version,
            "control_state": self.control_state,
            "operator": self.operator,
            "recipe": self.recipe.name,
        }


MACHINES = Table("aii.machines", Machine)


def get(view: View, code: str) -> Machine:
    return MACHINES.get(view, code) or Machine(code)


def is_online(view: View, code: str) -> bool:
    found = equipment.EQUIPMENT.get(view, code)
    return bool(found and found.online and found.protocol == PROTOCOL)


def url_of(view: View, code: str) -> str:
    """The only place where a machine is ever called, or nothing if there is none yet."""
    own, machine = view.section(AiiSettings).of(code), get(view, code)
    if own and own.url:
        return own.url.rstrip("/")
    if not (machine.host and machine.port):
        return ""
    return f"http://[{machine.host}]:{machine.port}" if ":" in machine.host else f"http://{machine.host}:{machine.port}"


def save(txn: Transaction, machine: Machine) -> None:
    """Store a machine that has just been heard. It is online unless it has closed the link."""
    if machine != MACHINES.get(txn, machine.code):
        MACHINES.put(txn, machine.code, machine)
    if machine.link == "closed":
        equipment.set_offline(txn, machine.code, "it closed the link")
    equipment.contact(txn, machine.code, PROTOCOL, machine.link != "closed", **machine.details())


def agree(txn: Transaction, code: str, apply: Callable[[Transaction, Machine], object]) -> None:
    """Apply a request that a machine has accepted. That stands even if the rest of its reply is unreadable."""
    machine = get(txn, code)
    with suppress(BadInput), txn.attempt():
        apply(txn, machine)
    save(txn, machine)


def define_configured(txn: Transaction) -> None:
    """A machine of the settings can be called before it has ever spoken."""
    for each in txn.section(AiiSettings).machine:
        if not equipment.define(txn, each.code).protocol:
            equipment.contact(txn, each.code, PROTOCOL, online=False)


class ReportContext:
    """The machine that a report came from, and what all events of that report have in common."""

    def __init__(self, machine: Machine, report: Report, warning: str = "") -> None:
        self.machine = machine
        self.code = machine.code
        self._provenance = with_warning(Provenance(message_id=report.message_id), warning)
        if report.extra:
            self._provenance["extra"] = report.extra

    def provenance(self, warning: str = "") -> Provenance:
        """For one event. `warning` says why the report is out of the expected order, if it is."""
        return with_warning(self._provenance, warning)
