"""What a heartbeat's reply asks equipment to do."""

from typing import Literal

from msgspec import Struct, field

from gateway.plant.equipment import equipment
from gateway.plant.equipment.events import ParametersChanged
from gateway.plugin import Call, Gateway, Refusal, Table, Transaction, View
from plugins.machine_integration.events import KeyFlagRaised
from plugins.machine_integration.settings import PROTOCOL

NORMAL, NEW_PARAMETERS = "99", "98"
_MOST_WAITING = 16


class Flags(Struct, omit_defaults=True):
    """The KeyFlags that are pending for one piece of equipment."""

    waiting: list[str] = field(default_factory=list)  # each is told once
    new_parameters: bool = False  # told until the next EqptRun


class KeyFlag(Struct):
    """0 asks for material to be loaded, 1 for it to be unloaded, and 97 for the moisture call."""

    flag: Literal["0", "1", "97"]


_FLAGS = Table("machine_integration.flags", Flags)  # by equipment


def pending(view: View, code: str) -> list[str]:
    """In the order of telling. 98 comes last, since it stays."""
    flags = _FLAGS.get(view, code) or Flags()
    return flags.waiting + [NEW_PARAMETERS] * flags.new_parameters


def take_next(txn: Transaction, code: str) -> str:
    flags = _FLAGS.get(txn, code) or Flags()
    if not flags.waiting:
        return NEW_PARAMETERS if flags.new_parameters else NORMAL
    flag = flags.waiting.pop(0)
    _FLAGS.put(txn, code, flags)
    return flag


def raise_flag(txn: Transaction, code: str, flag: str, by: str) -> None:
    flags = _FLAGS.get(txn, code) or Flags()
    if flag not in ("", NORMAL, *flags.waiting) and len(flags.waiting) < _MOST_WAITING:
        flags.waiting.append(flag)
        _FLAGS.put(txn, code, flags)
        txn.publish(code, KeyFlagRaised(code, flag, by))


def parameters_fetched(txn: Transaction, code: str) -> None:
    if flags := _FLAGS.get(txn, code):
        _FLAGS.put(txn, code, Flags([flag for flag in flags.waiting if flag != NEW_PARAMETERS]))


def _parameters_changed(txn: Transaction, change: ParametersChanged) -> None:
    code = change.equipment
    _FLAGS.put(txn, code, Flags((_FLAGS.get(txn, code) or Flags()).waiting, new_parameters=True))


def setup(gateway: Gateway) -> None:
    gateway.on(ParametersChanged, _parameters_changed)

    def show(view: View, code: str) -> object:
        return {"items": [{"flag": flag} for flag in pending(view, code)]}

    @gateway.api.route("GET", "/api/v1/equipment/<code>/key-flags")
    def list_key_flags(call: Call, code: str) -> object:
        """The KeyFlags that the next heartbeats will be answered with."""
        equipment.require(gateway.view(), code)
        return show(gateway.view(), code)

    @gateway.api.route("POST", "/api/v1/equipment/<code>/key-flags", body=KeyFlag)
    async def raise_key_flag(call: Call, code: str) -> object:
        """Have one of the next heartbeats answered with this KeyFlag."""
        flag = call.json(KeyFlag).flag

        def keep(txn: Transaction) -> object:
            if (protocol := equipment.require(txn, code).protocol) not in ("", PROTOCOL):
                raise Refusal(f"the equipment speaks {protocol}, which has no KeyFlag")
            raise_flag(txn, code, flag, call.client)
            return show(txn, code)

        return await gateway.write(keep)
