"""The table `[erp]`. An upload's settings are those of its `[[destination]]`."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field, structs

from gateway.config.settings import MIB, Count, LogSettings
from gateway.plugin import Section
from plugins.erp.xslt import MAPPINGS, Stylesheet

BRIDGE_BASE = "/ffwebservices/api/v3/"  # FORCE takes ERP documents under its Bridge API


class Mappings(Section, frozen=True, rename="camel"):
    """The stylesheet that turns an IDoc into ERP XML, by route."""

    orders: Path | None = None
    shifts: Path | None = None
    staff_members: Path | None = None
    overhead_costs: Path | None = None
    stocks: Path | None = None

    def __post_init__(self) -> None:
        for path in filter(None, structs.astuple(self)):
            Stylesheet(path)

    def path(self, route: str) -> Path | None:
        paths = dict(zip(self.__struct_encode_fields__, structs.astuple(self), strict=True))
        return paths[route] or (MAPPINGS / "loipro.xsl" if route == "orders" else None)


class ErpSettings(Section, frozen=True):
    """The `[erp]` table."""

    validation: bool = True
    default_language: Literal["", "de-DE", "en-US", "en-GB", "fr-FR", "zh-CN"] = ""
    closed_days: Annotated[float, Meta(ge=0)] | None = None
    keep_past_shifts: bool = False
    record_bytes: Count = 2 * MIB
    xslt: Mappings = field(default_factory=Mappings)
    xslt_parameters: dict[str, str] = field(default_factory=dict)
    trace_log: LogSettings = LogSettings(max_size_mb=512)

    def __post_init__(self) -> None:
        for name, value in self.xslt_parameters.items():
            if not (name.isidentifier() and value.isprintable()) or name in ("_input", "profile_run"):
                raise ValueError(f"xslt_parameters: {name!r} needs a plain name, and text on one line")
