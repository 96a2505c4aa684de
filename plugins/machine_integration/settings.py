"""The `[machine_integration]` table."""

from collections import Counter
from datetime import UTC, tzinfo
from typing import Annotated, Literal

from msgspec import Meta

from gateway.config.settings import Duration
from gateway.intake.times import TimeFormatter
from gateway.plant.supplies.parts import Mount
from gateway.plant.tracking.processes import ProcessSettings
from gateway.plant.tracking.trays import MOST_CELLS
from gateway.plugin import View

PROTOCOL = "machine_integration"
BASE = "/api/MachineIntegration/"
TimeStyle = Literal["utc", "local", "local_z"]


class MachineSettings(ProcessSettings, frozen=True):
    """The `[machine_integration]` table."""

    offline_after_s: Duration = 90
    time_style: TimeStyle = "utc"
    tray_capacity: Annotated[int, Meta(ge=1, le=MOST_CELLS)] = MOST_CELLS
    skill_level: str = "{}"
    mount: tuple[Mount, ...] = ()

    def __post_init__(self) -> None:
        for what, names in (
            ("process", [each.code for each in self.process]),
            ("the process of equipment", [code for each in self.process for code in each.equipment]),
            ("mount", [f"{each.equipment}/{each.location}" for each in self.mount]),
        ):
            for name, times in Counter(names).items():
                if times > 1:
                    raise ValueError(f'{what} "{name}" is given twice; keep one')


def settings_of(view: View) -> MachineSettings:
    return view.section(MachineSettings)


class Clock:
    """Writes times for equipment, which sets its own clock by them, and for the MOM."""

    def __init__(self, style: TimeStyle, zone: tzinfo) -> None:
        self._stamp = TimeFormatter(UTC if style == "utc" else zone).milliseconds
        self._with_offset = style == "local"

    def write(self, time_s: float) -> str:
        text = self._stamp(round(time_s * 1000))
        return text if self._with_offset else text[:23] + "Z"
