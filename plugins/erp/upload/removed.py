"""ERP destinations that have left the settings. Each is owed its messages until it is removed by command."""

from typing import Any

import msgspec
from msgspec import Struct, structs

from gateway.plugin import Table, Transaction, View
from plugins.erp.upload.settings import ErpDestination

_SHAPING = ("upload", "messages", "serialization", "serial_prefix", "report_reasons", "reason_codes", "erp_key")


class LastSettings(Struct):
    """What is needed to go on making a destination's messages. It holds no address and no secret."""

    values: dict[str, Any]
    beside: list[str]  # the ERP destinations that were configured with it, and so are not its successors

    @property
    def settings(self) -> ErpDestination:
        return msgspec.convert(self.values | {"kind": "erp", "url": "http://removed.invalid"}, ErpDestination)


_LAST = Table("erp.destinations", LastSettings)  # by name


def remember(txn: Transaction, configured: list[ErpDestination], known: set[str]) -> None:
    """Store the settings of those that are configured, and forget those that have no queue any more."""
    for last in _LAST.scan(txn):
        if last.values["name"] not in known:
            _LAST.delete(txn, last.values["name"])
    for each in configured:
        # Without sums, nothing is left waiting under a name that a successor may take over at any time.
        workplaces = {number: structs.replace(rules, cycle_s=None) for number, rules in each.workplaces.items()}
        values = {name: getattr(each, name) for name in ("name", *_SHAPING)} | {"cycle_s": 0, "workplaces": workplaces}
        values["mode"] = "sap" if each.sends_time_tickets else "generic"
        _LAST.put(txn, each.name, LastSettings(msgspec.to_builtins(values), [other.name for other in configured]))


def recall(view: View) -> list[tuple[ErpDestination, list[str]]]:
    return [(each.settings, each.beside) for each in _LAST.scan(view)]
