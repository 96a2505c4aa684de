"""The three requests and their one reply."""

import re
from datetime import datetime, timedelta, tzinfo
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta, Struct

from gateway.plugin import Barcode, Identifier, Message, read_time

Code = int | Identifier | None  # specified as a number, which does not keep vendors from sending E17
_BARE_TIME = re.compile(r"[\d/.-]+ +\d\d?:\d\d(:\d\d)?")
_SAME_MOMENT_S = 15 * 60


class Report(Message, kw_only=True):
    """The fields that all three requests have."""

    passed_on: ClassVar = {"id", "device_name", "line_code", "createon", "createuser"}

    id: Identifier = ""
    device_code: Identifier
    device_name: Identifier = ""
    line_code: Identifier = ""
    createon: Annotated[str, Meta(description="When it happened. Left out, it is the time of receipt.")] = ""
    createuser: Identifier = ""

    @property
    def has_time(self) -> bool:
        text = self.createon.strip()
        return bool(text) and not text.startswith("0001-01-01")  # how .NET writes a time that was never set

    def time(self, zone: tzinfo, now: float) -> datetime:
        """When it happened, or `BadInput`.

        The specified format has a 12-hour clock and no AM or PM. So a time that is half a day from
        now, and could have come from such a clock, is taken to be in the other half of its day.
        """
        text = self.createon.strip()
        if not self.has_time:
            return datetime.fromtimestamp(now, zone)
        written = read_time(text, zone, "createon", near=now)
        if _BARE_TIME.fullmatch(text) and 1 <= written.hour <= 12:
            other = written + timedelta(hours=-12 if written.hour == 12 else 12)
            if abs(other.timestamp() - now) <= _SAME_MOMENT_S:
                return other
        return written


class InspectionResult(Report, kw_only=True):
    """The result of one check of one product."""

    passed_on: ClassVar = {
        *("seat_code", "detection_scheme", "product_type", "detection_detail", "error_code", "error_message"),
        "detection_type",
    }

    out_barcode: Barcode
    detection_result: Literal["OK", "NG"] | bool
    seat_code: Code = None
    order_no: Identifier = ""
    detection_scheme: str = ""
    detection_type: str = ""
    product_type: Code = None
    detection_detail: str | dict[str, Any] | list[Any] = ""
    error_code: Code = None
    error_message: str = ""

    def __post_init__(self) -> None:
        self.detection_result = self.detection_result in (True, "OK")


class StatusReport(Report, kw_only=True):
    """A change of the control state or of the operating state."""

    status_type: Annotated[str, Meta(description="CONTROLSTATE or OPRTATIONSTATE.")] = ""
    status_code: Identifier


class AlarmReport(Report, kw_only=True):
    """An alarm, or with the code 0 the end of the alarm that has the same id."""

    passed_on: ClassVar = {"alarm_type", "alarm_message", "alarm_operation"}

    alarm_code: int | Identifier
    alarm_type: Code = None
    alarm_message: str = ""
    alarm_operation: str = ""

    def __post_init__(self) -> None:
        if self.alarm_code == "":
            raise ValueError("alarm_code is empty; send the alarm's code, or 0 to clear it")


class InspectionReply(Struct):
    """`tag` is 1 if the report is on disk. Otherwise it is 0, and `message` has the reason."""

    tag: Literal[0, 1]
    message: str
    description: str
