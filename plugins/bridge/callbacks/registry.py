"""The callbacks that exist: their queues, and which of them an event goes to.

A notice is written in the transaction of its cause, as a private event that only its callback's worker reads.
Nothing here runs for a channel's messages, and an event that no callback wants costs one look into a dict.
"""

from collections.abc import Callable
from functools import partial
from itertools import count

from twisted.internet.defer import Deferred, DeferredLock

from gateway.app.events import DestinationManaged
from gateway.delivery.http_client import HttpClient
from gateway.plugin import BadInput, Event, EventData, Gateway, Refusal, Transaction, View
from gateway.store.store import WritePriority
from plugins.bridge.callbacks.notices import NOTICE_TYPES, NoticeType
from plugins.bridge.callbacks.records import CALLBACKS, KIND, SUCCEEDED, TRIGGERED, Callback
from plugins.bridge.callbacks.sender import CallbackSender
from plugins.bridge.hal import stamp
from plugins.bridge.request import found
from plugins.bridge.settings import BridgeSettings


class TooManyCallbacks(Refusal):
    """`bridge.max_callbacks` was reached."""

    code = "over_limit"


class Registry:
    """Adds and removes callbacks, and queues a notice for each that wants an event."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._by_type: dict[str, dict[str, Callback]] | None = None
        self._changing = DeferredLock()
        for notice_type in NOTICE_TYPES:
            for shape in notice_type.causes:
                gateway.react([shape.TYPE], partial(self._notify, notice_type, shape))
        gateway.on(DestinationManaged, self._removed_by_operator)
        gateway.on_start(self._start)
        gateway.every(5, lambda: self._changing.run(self._finish_deletions))

    def add(self, draft: Callable[[int], Callback]) -> Deferred[Callback]:
        """`draft` is given a free slot."""
        return self._changing.run(self._add, draft)

    def remove(self, callback: Callback) -> Deferred[None]:
        """Its backlog and its dead letters go with it."""
        return self._changing.run(self._remove, callback)

    async def _add(self, draft: Callable[[int], Callback]) -> Callback:
        gateway, most = self._gateway, self._gateway.section(BridgeSettings).max_callbacks
        taken = {callback.slot for callback in CALLBACKS.scan(gateway.view())}
        if len(taken) >= most:
            gateway.metrics.limits_reached["bridge.max_callbacks"] += 1
            raise TooManyCallbacks(f"there are {most} callbacks already (bridge.max_callbacks); delete one")
        callback = draft(next(slot for slot in count() if slot not in taken))
        try:
            sender = CallbackSender(gateway, callback)
        except ValueError as error:
            raise BadInput(f"url: {error}") from None
        await gateway.write(CALLBACKS.put, callback.id, callback)
        self._deliver(callback, sender)
        self._listening(gateway.view()).setdefault(callback.event_type, {})[callback.id] = callback
        return callback

    async def _remove(self, callback: Callback) -> None:
        gateway = self._gateway
        found(CALLBACKS.get(gateway.view(), callback.id), "callback", callback.id)
        await gateway.store.write(_delete, callback, priority=WritePriority.CLEANUP)
        self._forget(gateway.view(), callback)
        if callback.destination in gateway.destinations.queues:
            await gateway.destinations.remove(callback.destination)

    def _start(self) -> None:
        gateway = self._gateway
        # A fault in a certificate's file should show now, not at the first callback.
        HttpClient(gateway.runtime, gateway.section(BridgeSettings).connect_options())
        for callback in CALLBACKS.scan(gateway.view()):
            self._deliver(callback, CallbackSender(gateway, callback))
        self._changing.run(self._finish_deletions).addErrback(lambda failure: failure.trap(Refusal))

    async def _finish_deletions(self) -> None:
        """A kill or a failed commit can leave a deleted callback's queue behind, which would pin the journal."""
        destinations = self._gateway.destinations
        for name, queue in list(destinations.queues.items()):
            if queue.cursor.kind == KIND and name in destinations.queues and name not in destinations.workers:
                await destinations.remove(name)

    def _deliver(self, callback: Callback, sender: CallbackSender) -> None:
        policy = callback.policy(self._gateway.section(BridgeSettings).callback_dead_letters)
        self._gateway.destinations.add(callback.destination, sender, policy)

    def _listening(self, view: View) -> dict[str, dict[str, Callback]]:
        """Read when first needed: the start itself emits events, before any plugin is told of it."""
        if self._by_type is None:
            self._by_type = {}
            for callback in CALLBACKS.scan(view):
                self._by_type.setdefault(callback.event_type, {})[callback.id] = callback
        return self._by_type

    def _forget(self, view: View, callback: Callback) -> None:
        self._listening(view).get(callback.event_type, {}).pop(callback.id, None)

    def _notify(self, notice_type: NoticeType, shape: type[EventData], txn: Transaction, event: Event) -> None:
        callbacks = self._listening(txn).get(notice_type.event_type)
        if not callbacks:
            return
        notice = notice_type.causes[shape](shape.of(event))
        properties = {
            "eventId": event.id,
            "timestamp": notice.timestamp or stamp(event.time_ms / 1000),
            "data": notice.data,
            "objectId": notice.object_id or None,
            "objectType": notice.object_type or None,
            "eventType": notice_type.event_type,
            "eventName": notice.name,
        }
        for callback in callbacks.values():
            if callback.wants(notice.name, notice.object_id) and CALLBACKS.has(txn, callback.id):
                txn.emit(
                    callback.queued_as, callback.id, properties | {"eventName": callback.event_name or notice.name}
                )
                TRIGGERED.put(txn, callback.id, txn.now)

    def _removed_by_operator(self, txn: Transaction, managed: DestinationManaged) -> None:
        """A callback without its queue would be sent nothing, so it goes too."""
        callback = CALLBACKS.get(txn, managed.destination.removeprefix(KIND + "-"))
        if callback and managed.action == "removed":
            _delete(txn, callback)
            self._forget(txn, callback)


def _delete(txn: Transaction, callback: Callback) -> None:
    for table in (CALLBACKS, TRIGGERED, SUCCEEDED):
        table.delete(txn, callback.id)
