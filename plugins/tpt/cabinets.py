"""The connection that each cabinet's name is linked to, and conflicts between names."""

from collections import deque
from functools import partial
from typing import Protocol

from gateway.plant.equipment import equipment
from gateway.plant.equipment.alarms import ALARMS
from gateway.plugin import Gateway, clear_alarm, set_alarm
from plugins.tpt.settings import TptSettings

CONFLICT = "name-conflict"


class CabinetLink(Protocol):
    """The side of a connection that commands use."""

    host: str
    online: bool

    def send(self, body: bytes) -> None: ...

    def replace(self) -> None: ...


class Cabinets:
    """A cabinet that moves to a new address is no conflict. One that moves back is: two share a name."""

    def __init__(self, gateway: Gateway) -> None:
        self.connections: dict[str, CabinetLink] = {}
        self._gateway = gateway
        self._window_s = gateway.section(TptSettings).name_conflict_s
        self._left: dict[str, deque[tuple[str, float]]] = {}  # the addresses that a name left, and when
        self._hosts: dict[str, str] = {}
        self._conflicts: dict[str, float] = {}  # when each name last changed its address
        gateway.on_start(self._recall_conflicts)

    def link(self, name: str, connection: CabinetLink) -> None:
        old, self.connections[name] = self.connections.get(name), connection
        if old is not None and old is not connection:
            old.replace()
        last_host, self._hosts[name] = self._hosts.get(name, connection.host), connection.host
        if last_host != connection.host:
            self._moved(name, last_host, connection.host)

    def unlink(self, name: str, connection: CabinetLink) -> None:
        if self.connections.get(name) is connection:
            del self.connections[name]
            self._gateway.store.apply_or_retry(
                partial(equipment.set_offline, code=name, reason="its connection closed")
            )

    def in_conflict(self, name: str) -> bool:
        return name in self._conflicts

    def forget_conflicts(self) -> None:
        now = self._gateway.runtime.monotonic()
        for name in [name for name, since in self._conflicts.items() if now - since >= self._window_s]:
            del self._conflicts[name]
            self._gateway.store.apply_or_retry(partial(clear_alarm, equipment=name, code=CONFLICT))

    def _moved(self, name: str, old_host: str, new_host: str) -> None:
        now, left = self._gateway.runtime.monotonic(), self._left.setdefault(name, deque(maxlen=8))
        if name in self._conflicts or any(host == new_host and now - at < self._window_s for host, at in left):
            self._conflicts[name] = now
            hosts = " and ".join(sorted((old_host, new_host)))
            text = f"the cabinets at {hosts} both link as {name}; START is refused until one is renamed"
            self._gateway.store.apply_or_retry(partial(set_alarm, equipment=name, code=CONFLICT, text=text))
        left.append((old_host, now))

    def _recall_conflicts(self) -> None:
        view, now = self._gateway.view(), self._gateway.runtime.monotonic()
        self._conflicts = {alarm.equipment: now for alarm in ALARMS.scan(view) if alarm.code == CONFLICT}
