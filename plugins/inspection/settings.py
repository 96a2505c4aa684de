"""The `[inspection]` table."""

from typing import Annotated

from msgspec import Meta

from gateway.plugin import Section


class InspectionSettings(Section, frozen=True):
    """The `[inspection]` table."""

    offline_after_s: Annotated[float, Meta(ge=0, le=1e9)] = 3600  # there is no heartbeat; 0 is never
    sets_cell_status: bool = True
    active_alarms: Annotated[int, Meta(ge=1, le=2**40)] = 200  # of one device
