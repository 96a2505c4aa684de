"""The events about staff. They name a person by number only, since every reader of the journal sees them."""

from gateway.store.event_types import EventCatalogue, EventData

EVENTS = EventCatalogue()


class MemberEvent(EventData):
    """The base of the events about a person's record."""

    staff: str
    id: str
    by: str


@EVENTS.add("staff.created", "Employee added")
class StaffCreated(MemberEvent):
    """A person was added."""


@EVENTS.add("staff.updated", "Employee changed")
class StaffUpdated(MemberEvent):
    """A person's record changed."""


@EVENTS.add("staff.deleted", "Employee deleted")
class StaffDeleted(MemberEvent):
    """A person was deleted."""


@EVENTS.add("staff.password_changed", "Password changed")
class StaffPasswordChanged(MemberEvent):
    """A person's password was set or removed."""


class LoginEvent(EventData):
    """The base of the events about a login at equipment."""

    staff: str
    id: str
    equipment: str
    workplace: str


@EVENTS.add("staff.logged_in", "Operator login")
class StaffLoggedIn(LoginEvent):
    """A person logged in at equipment."""


@EVENTS.add("staff.logged_out", "Operator logout")
class StaffLoggedOut(LoginEvent):
    """A person logged out, or somebody else logged in there."""

    duration_s: float
