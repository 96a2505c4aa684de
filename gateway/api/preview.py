"""Shows what recent events would be sent as, and sends nothing."""

from typing import Any

from msgspec import Struct, structs

from gateway.app.gateway import Gateway
from gateway.base.errors import BadInput, SetupError
from gateway.base.yielding import yielding
from gateway.delivery.conditions import is_wanted
from gateway.delivery.sender import Rejected, Sender
from gateway.store.events import Event
from gateway.web.call import Call
from gateway.web.page import Page

_FURTHEST_BACK = 200_000  # events
_LONGEST_S = 5
_MOST_SKIPPED = 3  # that are shown


class Trial(Struct):
    """Expressions to try in the place of the destination's own."""

    when: str | None = None
    body: str | None = None


def add_routes(gateway: Gateway) -> None:
    runtime, events = gateway.runtime, gateway.events

    def on_trial(name: str, trial: Trial) -> tuple[Sender, str]:
        """The sender and the `when` to use. A sender connects only when it sends."""
        worker, settings = gateway.destinations.worker(name), gateway.destinations.configured.get(name)
        changes = {key: text for key, text in structs.asdict(trial).items() if text is not None}
        if not changes:
            return worker.sender, worker.policy.when
        if settings is None or not all(hasattr(settings, key) for key in changes):
            raise BadInput(f'a destination of the kind "{worker.policy.kind}" has no {list(changes)[-1]}')
        try:
            settings = structs.replace(settings, **changes)
            build = gateway.kinds[settings.kind].sender
            return build(gateway, settings) if build and "body" in changes else worker.sender, settings.when
        except (ValueError, SetupError) as error:
            raise BadInput(str(error)) from None

    def outcome(sender: Sender, when: str, event: Event) -> dict[str, Any]:
        try:
            if not is_wanted(events, event, when):
                return {"outcome": "skip", "reason": "when is not true"}
            if not (shown := sender.preview(event)):
                return {"outcome": "skip", "reason": "the destination has no use for it"}
        except Rejected as error:
            return {"outcome": "fail", "reason": str(error)}
        return {"outcome": "send", "to": shown[0], "body": (shown[1] or events.encode(event)).decode(errors="replace")}

    @gateway.api.route("GET", "/api/v1/destinations/<name>/preview", query=("limit",))
    @gateway.api.route("POST", "/api/v1/destinations/<name>/preview", query=("limit",), body=Trial)
    async def preview(call: Call, name: str) -> object:
        """What the latest events would be sent as, newest first. A POST tries other expressions. Nothing is sent."""
        (sender, when), wanted = on_trial(name, call.json(Trial)), gateway.destinations.queue(name).wanted
        limit, deadline, head = call.limit(5), runtime.monotonic() + _LONGEST_S, gateway.store.journal.head.sequence
        page: Page[dict[str, Any]] = Page(limit + _MOST_SKIPPED, dict, str)
        skipped = 0
        async for event in yielding(runtime, gateway.store.journal.newest_first()):
            if not limit or event.sequence < head - _FURTHEST_BACK or runtime.monotonic() > deadline:
                break
            if wanted[event.type]:
                item: dict[str, Any] = {"event": events.to_cloudevent(event), "to": None, "body": None, "reason": None}
                item |= outcome(sender, when, event)
                is_skipped = item["outcome"] == "skip"
                skipped, limit = skipped + is_skipped, limit - (not is_skipped)
                if (not is_skipped or skipped <= _MOST_SKIPPED) and not page.add(item):
                    break
        return {"items": page.items, "skipped": skipped}
