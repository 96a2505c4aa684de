"""A `[[destination]]` of the kind `erp`."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field, structs

from gateway.plant.common.erp_key import ErpKey
from gateway.plugin import DestinationSettings, HttpSettings, Section

Topic = Literal["phases", "quantities", "durations", "components", "as_built", "schedules", "containers", "serials"]
Cycle = Annotated[float, Meta(ge=0, le=86_400)]

_USUAL: tuple[Topic, ...] = ("phases", "quantities", "durations", "components", "as_built", "schedules", "containers")
_TIME_TICKETS: tuple[Topic, ...] = ("phases", "quantities", "durations")


class KeyPattern(Section, frozen=True):
    """A part that is left out matches any."""

    client: str = ""
    company_code: str = ""
    plant: str = ""
    system_id: str = ""

    def covers(self, key: ErpKey) -> bool:
        return ErpKey(*structs.astuple(self)).covers(key)


class WorkplaceRules(Section, frozen=True):
    """What is left out is as for the destination."""

    upload: bool | None = None
    cycle_s: Cycle | None = None
    report_reasons: bool | None = None
    erp_number: str = ""


class SapSettings(Section, frozen=True):
    """The control record, and the stylesheet that is given it as parameters."""

    client: str = ""
    idoc_type: str = "PPCC2PRETTICKET01"
    message_type: str = "PPCC2PRETTICKET"
    sender_port: str = ""
    sender_type: str = "LS"
    sender_number: str = ""
    receiver_port: str = ""
    receiver_type: str = "LS"
    receiver_number: str = ""
    xslt: Path | None = None

    def __post_init__(self) -> None:
        for name, value in self.parameters().items():
            if not value.isprintable():
                raise ValueError(f"{name} must be plain text on one line")
        if not self.idoc_type.isidentifier():
            raise ValueError("idoc_type names the root element; write it like PPCC2PRETTICKET01")

    def parameters(self) -> dict[str, str]:
        return {name: value for name, value in structs.asdict(self).items() if isinstance(value, str)}


class IonSettings(Section, frozen=True):
    """How to reach the ERP through Infor ION."""

    ionapi: Path
    logical_id: str
    to_logical_id: str = "lid://default"
    document_name: str = "ERPUploadMessage"
    api: Literal["v2", "v3"] = "v2"


class ErpDestination(HttpSettings, frozen=True, kw_only=True):
    """The settings of a destination of the kind `erp`."""

    url: str = ""  # Infor ION's follows from its .ionapi file
    batch_size: Annotated[int, Meta(ge=1, le=10_000)] = 1  # a kill repeats one batch at most
    mode: Literal["generic", "sap", "ion"] = "generic"
    upload: bool = True
    cycle_s: Cycle = 300
    messages: tuple[Topic, ...] | None = None
    serialization: Literal["operation", "workplace", "off"] = "operation"
    serial_prefix: str = ""
    report_reasons: bool = True
    reason_codes: dict[str, str] = field(default_factory=dict)
    erp_key: KeyPattern | None = None
    workplaces: dict[str, WorkplaceRules] = field(default_factory=dict)
    sap: SapSettings | None = None
    ion: IonSettings | None = None

    def __post_init__(self) -> None:
        if self.url:
            super().__post_init__()
        elif self.mode == "ion":
            DestinationSettings.__post_init__(self)
            self.connect_options().check()
        else:
            raise ValueError("url is missing; add it")
        for mode, table in (("sap", self.sap), ("ion", self.ion)):
            if table and self.mode != mode:
                raise ValueError(f'[destination.{mode}] is given, and mode is "{self.mode}"; set mode = "{mode}"')
        if self.mode == "ion" and self.ion is None:
            raise ValueError('mode "ion" needs [destination.ion], with ionapi and logical_id; add it')
        if self.mode == "ion" and (self.username or self.token or self.token_url):
            raise ValueError('mode "ion" logs in with its .ionapi file; remove username, token and token_url')
        if self.types != ("*",):
            raise ValueError("an ERP gets messages, not events; remove types, and choose with messages")
        if self.start != "now":
            raise ValueError("an ERP is told only what happens once it is configured; remove start")
        if self.on_full != "refuse":
            raise ValueError("archiving would take messages out of their order; remove on_full")

    @property
    def sends_time_tickets(self) -> bool:
        """Whether it uses the shipped SAP mapping."""
        return self.mode == "sap" and not (self.sap and self.sap.xslt)

    def wants(self, topic: Topic, workplace: str) -> bool:
        topics = _USUAL if self.messages is None else self.messages
        if topic not in topics or (self.sends_time_tickets and topic not in _TIME_TICKETS):
            return False
        own = self.rules(workplace).upload
        return self.upload if own is None else own

    def rules(self, workplace: str) -> WorkplaceRules:
        return self.workplaces.get(workplace) or WorkplaceRules()

    def cycle_at(self, workplace: str) -> float:
        own = self.rules(workplace).cycle_s
        return self.cycle_s if own is None else own

    def reports_reasons_at(self, workplace: str) -> bool:
        own = self.rules(workplace).report_reasons
        return self.report_reasons if own is None else own
