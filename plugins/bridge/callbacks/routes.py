"""`callbacks` and `events`."""

from typing import Annotated, Any, Literal

from msgspec import Meta, field

from gateway.plugin import BadInput, Identifier, quoted
from plugins.bridge.api import Api
from plugins.bridge.callbacks import targets
from plugins.bridge.callbacks.notices import EVENT_TYPES, NEVER_SENT
from plugins.bridge.callbacks.records import CALLBACKS, SUCCEEDED, TRIGGERED, Callback
from plugins.bridge.callbacks.registry import Registry
from plugins.bridge.events import ExternalEventPosted
from plugins.bridge.hal import Collection, Resource, Shape, new_id, stamp
from plugins.bridge.paging import BY_OFFSET, by_offset
from plugins.bridge.request import BridgeRequest, found, word
from plugins.bridge.roles import CALLBACKS as ROLES
from plugins.bridge.settings import BridgeSettings

Bound = Annotated[int, Meta(ge=0, le=2**31 - 1)]
ObjectType = Literal["OPERATION", "PRODUCTION_ORDER", "WORKPLACE", "STAFF_MEMBER", "TOOL", "DOCUMENT", "NONE"]


class ObjectFilter(Shape):
    """Limits a callback to one object."""

    name: Identifier
    value: Identifier


class NewCallback(Shape):
    """The body that registers a callback."""

    event_type: Annotated[Identifier, Meta(description="One of " + ", ".join(EVENT_TYPES) + ".")]
    url: Annotated[str, Meta(max_length=2000)]
    name: Identifier = ""
    event_name: Identifier = ""
    object_filter: Annotated[list[ObjectFilter], Meta(max_length=1000)] = field(default_factory=list)
    max_redelivery_attempts: Bound = 100
    max_unconfirmed_messages: Bound = 5000


class CallbackProperties(Shape):
    """A callback, and the state of its queue."""

    id: str
    name: str
    event_type: str
    event_name: str
    object_filter: list[ObjectFilter]
    url: str
    creation_date: str
    max_redelivery_attempts: int
    max_unconfirmed_messages: int
    last_triggered_date: str | None
    last_successful_date: str | None
    unconfirmed_messages: int
    dead_letters: int
    last_error: str | None
    warning: str | None  # why it will never be called


class ExternalEvent(Shape):
    """An event that one client posts for the others."""

    event_type: Literal["EXTERNAL"]
    event_name: Identifier = ""
    object_id: Identifier = ""
    object_type: ObjectType | None = None
    timestamp: Identifier = ""
    data: dict[str, Any] = field(default_factory=dict)


def add_routes(api: Api) -> None:
    registry = Registry(api.gateway)

    @api.route("GET", "callbacks", roles=ROLES, query=BY_OFFSET, reply=Collection[CallbackProperties])
    def list_callbacks(request: BridgeRequest) -> object:
        """This client's callbacks, oldest first."""
        own = [each for each in CALLBACKS.scan(request.view) if each.client == request.call.client]
        page = by_offset(request, sorted(own, key=lambda each: (each.created, each.slot)))
        return page.collection("callbacks", lambda each: _show(request, each), create=request.link("callbacks", "POST"))

    @api.route("POST", "callbacks", roles=ROLES, body=NewCallback, reply=Resource[CallbackProperties], status=201)
    async def create_callback(request: BridgeRequest) -> object:
        """Ask to be told of one type of event, at an HTTP URL or an MQTT topic under `external`."""
        body, callback_id = request.json(NewCallback), new_id()
        event_type, url = word("eventType", body.event_type, EVENT_TYPES), body.url.strip()
        targets.check_target(url, api.gateway.section(BridgeSettings).callback_targets)
        for each in body.object_filter:
            if each.name.lower() != "id":
                raise BadInput(f'objectFilter: only "id" can be filtered by, not {quoted(each.name)}')

        def draft(slot: int) -> Callback:
            filters = (event_type, body.event_name, [each.value for each in body.object_filter])
            bounds = (body.max_redelivery_attempts, body.max_unconfirmed_messages)
            href = request.link(f"callbacks/{callback_id}").href
            return Callback(
                callback_id, request.call.client, slot, body.name, *filters, url, *bounds, request.view.now, href
            )

        return _show(request, await registry.add(draft))

    @api.route("GET", "callbacks/<callback_id>", roles=ROLES, reply=Resource[CallbackProperties])
    def get_callback(request: BridgeRequest, callback_id: str) -> object:
        """One of this client's callbacks, with the state of its queue."""
        return _show(request, _own(request, callback_id))

    @api.route("DELETE", "callbacks/<callback_id>", roles=ROLES, status=204)
    async def delete_callback(request: BridgeRequest, callback_id: str) -> None:
        """Delete a callback, and all that it has not been sent yet."""
        await registry.remove(_own(request, callback_id))

    @api.route("POST", "events", roles=ROLES, body=ExternalEvent, reply=Resource[ExternalEvent], status=202)
    async def post_event(request: BridgeRequest) -> object:
        """Send an EXTERNAL event to every callback that wants it. It is on disk before the answer."""
        body = request.json(ExternalEvent)
        body.timestamp = stamp(request.read_time("timestamp", body.timestamp) if body.timestamp else request.view.now)
        client, about = request.call.client, None if body.object_type == "NONE" else body.object_type
        posted = ExternalEventPosted(body.event_name, about, body.object_id, body.timestamp, body.data, client)
        await api.gateway.write(lambda txn: txn.publish(body.event_name or client, posted))
        return Resource(body, {"callbacks": request.link("callbacks")})


def _own(request: BridgeRequest, callback_id: str) -> Callback:
    """Another client's callback is answered like one that does not exist."""
    callback = CALLBACKS.get(request.view, callback_id)
    return found(callback if callback and callback.client == request.call.client else None, "callback", callback_id)


def _show(request: BridgeRequest, callback: Callback) -> Resource[CallbackProperties]:
    destinations, path = request.gateway.destinations, f"callbacks/{callback.id}"
    status = destinations.status(callback.destination) if callback.destination in destinations.queues else {}
    silence = NEVER_SENT.get(callback.event_type)
    properties = CallbackProperties(
        id=callback.id,
        name=callback.name,
        event_type=callback.event_type,
        event_name=callback.event_name,
        object_filter=[ObjectFilter("id", each) for each in callback.object_ids],
        url=targets.shown(callback.url),
        creation_date=stamp(callback.created),
        max_redelivery_attempts=callback.max_redelivery_attempts,
        max_unconfirmed_messages=callback.max_unconfirmed_messages,
        last_triggered_date=stamp(TRIGGERED.get(request.view, callback.id)),
        last_successful_date=stamp(SUCCEEDED.get(request.view, callback.id)),
        unconfirmed_messages=status.get("backlog", 0),
        dead_letters=status.get("dead_letters", 0),
        last_error=status.get("last_error"),
        warning=f"{callback.event_type} never occurs: {silence}" if silence else None,
    )
    return request.resource(properties, path, delete=request.link(path, "DELETE"))
