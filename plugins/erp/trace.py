"""The trace log: each document that came from the ERP, and each attempt to send it one."""

from gateway.logs.daily import DailyLog, one_line
from gateway.plugin import Gateway
from plugins.erp.settings import ErpSettings

_LONGEST_DOCUMENT = 32 * 1024


class Trace:
    """Writes the daily trace log."""

    def __init__(self, gateway: Gateway) -> None:
        settings = gateway.settings
        folder, bounds = settings.data_dir / "erp", gateway.section(ErpSettings).trace_log
        self._log = DailyLog(folder, bounds, settings.zone(), gateway.runtime, gateway.store)
        gateway.add_service(self._log)

    def record(self, what: str, outcome: str, document: bytes = b"") -> None:
        if self._log.enabled:
            cut = b"... (%d bytes in all)" % len(document) if len(document) > _LONGEST_DOCUMENT else b""
            line = f"{what} [{outcome}] ".encode(errors="replace") + document[:_LONGEST_DOCUMENT] + cut
            self._log.write(b"", [one_line(line)])
