"""What is stored of a callback, and the delivery rules that follow from it."""

from msgspec import Struct

from gateway.delivery.sender import DeliveryPolicy
from gateway.plugin import Table
from plugins.bridge.hal import plain_id

KIND = "callback"
_FIRST_BACK_OFF_S, _RETRY_S = 0.2, 10


class Callback(Struct):
    """A client's registration for one event type."""

    id: str
    client: str
    slot: int  # names its type of event. The journal counts each type for ever, so slots are used again.
    name: str
    event_type: str
    event_name: str
    object_ids: list[str]
    url: str
    max_redelivery_attempts: int
    max_unconfirmed_messages: int
    created: float
    href: str

    @property
    def destination(self) -> str:
        return f"{KIND}-{self.id}"

    @property
    def queued_as(self) -> str:
        return f"_callback.{self.slot}"

    def wants(self, name: str, object_id: str) -> bool:
        """Only EXTERNAL events have names that a client can know. Beside an object filter, any other is a label."""
        if self.object_ids and plain_id(object_id) not in map(plain_id, self.object_ids):
            return False
        if self.event_name in ("", name):
            return True
        return self.event_type != "EXTERNAL" and (bool(self.object_ids) or self.event_name == self.event_type)

    def policy(self, dead_letters: int) -> DeliveryPolicy:
        attempts, unconfirmed = self.max_redelivery_attempts, self.max_unconfirmed_messages
        return DeliveryPolicy(
            KIND,
            (self.queued_as,),
            batch_size=1,
            on_full="archive",
            first_retry_s=_RETRY_S if unconfirmed else _FIRST_BACK_OFF_S,
            max_retry_s=_RETRY_S,
            tries_when_unavailable=1 + attempts if attempts or unconfirmed else None,
            max_backlog=unconfirmed or None,
            max_dead_letters=dead_letters,
        )


CALLBACKS = Table("bridge.callbacks", Callback, counted=True)  # by id
TRIGGERED = Table("bridge.callbacks.triggered", float)  # when, by id
SUCCEEDED = Table("bridge.callbacks.succeeded", float)
