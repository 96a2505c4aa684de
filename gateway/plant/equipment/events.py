"""The events about equipment, its alarms, commands, parameters and recipes."""

from typing import Any, Literal, NotRequired, TypedDict

from msgspec import UNSET, UnsetType

from gateway.plant.common.provenance import Provenance
from gateway.store.event_types import EventCatalogue, EventData

State = Literal["Running", "Waiting", "Down", "Maintenance", "Alerting"]
Outcome = Literal["ok", "refused", "no_answer", "not_sent"]
Scope = Literal["serial", "order", "prefix"]

EVENTS = EventCatalogue()


class LinkDetails(TypedDict, total=False):
    """What equipment says about itself. It is kept in the equipment's record."""

    mode: str
    address: str
    channel_count: int | None
    connection_state: str
    software: str
    software_version: str
    line: str
    site_id: int
    model: str
    control_state: str
    operator: str
    recipe: str


class StateDetails(Provenance, total=False):
    """What a report of a state adds."""

    changed_at: str | None
    reason: str
    description: str
    workspace: str
    process_state: str
    sub_state: str
    by: str


class AlarmDetails(Provenance, total=False):
    """What an alarm is about, and how the device classes it."""

    channel: int
    state: str
    tray: str
    part: str
    destination: str
    kind: str
    name: str
    severity: str
    category: str
    level: int | str | None
    level_name: str | None
    advice: str
    raised_at: str
    cleared_at: str
    reason: str
    by: str


class CommandFields(TypedDict):
    """How the events of a command name it. A command to a channel also names the run on it."""

    equipment: str
    command: str
    command_id: str
    by: str
    channel: NotRequired[int]
    barcode: NotRequired[str]
    process: NotRequired[str]
    order: NotRequired[str]
    forced: NotRequired[str]


class EquipmentDefined(EventData):
    """The base of the events that give equipment its workplace."""

    equipment: str
    workplace: str
    name: str


@EVENTS.add("equipment.registered", "Registered")
class EquipmentRegistered(EquipmentDefined):
    """Equipment became known: by its first message, the settings or an operator."""


@EVENTS.add("equipment.updated", "Details changed")
class EquipmentUpdated(EquipmentDefined):
    """Equipment was renamed, or moved to another workplace."""


@EVENTS.add("equipment.removed", "Equipment removed")
class EquipmentRemoved(EventData):
    """An operator deleted equipment."""

    equipment: str
    by: str


@EVENTS.add("equipment.link", "Connection")
class EquipmentLink(EventData):
    """Equipment went online or offline. `reason` says why a link was lost."""

    equipment: str
    online: bool
    protocol: str
    provenance: LinkDetails
    reason: str | UnsetType = UNSET


class LinkLostInCrash(EquipmentLink):
    """The link of equipment that was still online when the gateway started. In JSON it is like any other."""


@EVENTS.add("equipment.state", "State")
class EquipmentState(EventData):
    """The state of equipment was reported or worked out. `device_state` is the device's own word."""

    equipment: str
    state: State
    previous: State | None
    device_state: str
    provenance: StateDetails


@EVENTS.add("equipment.control", "Control mode")
class EquipmentControl(EventData):
    """Equipment reported its control state, such as manual or automatic."""

    equipment: str
    state: str
    previous: str | None
    provenance: StateDetails


@EVENTS.add("location.state", "Location state")
class LocationState(EventData):
    """One bay of formation or grading equipment reported its state."""

    equipment: str
    location: str
    state: State
    previous: State | None
    device_state: str
    provenance: StateDetails


class AlarmEvent(EventData):
    """The base of the events about an alarm. The gateway's own alarms have its id as `equipment`."""

    equipment: str
    code: str
    text: str
    provenance: AlarmDetails
    instance: str | UnsetType = UNSET


@EVENTS.add("alarm.set", "Alarm raised")
class AlarmSet(AlarmEvent):
    """An alarm was raised, or its text changed. `instance` tells apart alarms with one code."""


@EVENTS.add("alarm.cleared", "Alarm cleared")
class AlarmCleared(AlarmEvent):
    """An alarm ended."""


class CommandEvent(EventData, kw_only=True):
    """The base of the events about a command."""

    equipment: str
    command: str
    command_id: str
    by: str
    channel: int | UnsetType = UNSET
    barcode: str | UnsetType = UNSET
    process: str | UnsetType = UNSET
    order: str | UnsetType = UNSET
    forced: str | UnsetType = UNSET


@EVENTS.add("command.issued", "Command sent")
class CommandIssued(CommandEvent, kw_only=True):
    """A command was recorded, and is about to be sent. `forced` is the reason for a START against a refusal."""

    data_path: str | UnsetType = UNSET
    fields: dict[str, Any] | UnsetType = UNSET


@EVENTS.add("command.settled", "Command answered")
class CommandSettled(CommandEvent, kw_only=True):
    """A command has an outcome. `late` marks an answer that came after `no_answer`."""

    outcome: Outcome
    message: str
    late: bool | UnsetType = UNSET
    reply: dict[str, Any] | UnsetType = UNSET


@EVENTS.add("equipment.data", "Sample")
class EquipmentData(EventData):
    """A machine reported sampled values."""

    equipment: str
    values: Any
    sample_time: str
    sample_number: int
    trace_id: int | None
    provenance: Provenance


@EVENTS.add("parameter_set.updated", "Parameter set changed")
class ParameterSetUpdated(EventData):
    """A parameter set was created or changed."""

    set: str
    version: str
    by: str


@EVENTS.add("parameter_set.deleted", "Parameter set deleted")
class ParameterSetDeleted(EventData):
    """A parameter set was deleted."""

    set: str
    by: str


@EVENTS.add("parameters.changed", "Parameters changed")
class ParametersChanged(EventData):
    """The values that one piece of equipment is given have changed. `set` is null if it has none now."""

    equipment: str
    set: str | None
    version: str | None
    by: str


@EVENTS.add("recipe.added", "Recipe added")
class RecipeAdded(EventData):
    """A version of a recipe was added to the library."""

    recipe: str
    version: str
    by: str


@EVENTS.add("recipe.deleted", "Recipe deleted")
class RecipeDeleted(EventData):
    """A version of a recipe was taken out of the library."""

    recipe: str
    version: str
    by: str


class AssignmentEvent(EventData):
    """The base of the events about which recipe a product needs."""

    scope: Scope
    key: str
    recipe: str
    version: str
    equipment: str
    layer: str
    by: str


@EVENTS.add("recipe.assigned", "Recipe assigned")
class RecipeAssigned(AssignmentEvent):
    """A recipe was assigned to a serial, an order or a prefix of serials."""


@EVENTS.add("recipe.unassigned", "Recipe unassigned")
class RecipeUnassigned(AssignmentEvent):
    """An assignment of a recipe was removed."""
