"""Destinations, their dead letters and their archives."""

from typing import Any

from msgspec import Struct

from gateway.app.events import DestinationManaged
from gateway.app.gateway import Gateway
from gateway.delivery.archive import Archive
from gateway.delivery.records import DEAD_LETTERS, DeadLetter
from gateway.store.store import WritePriority
from gateway.store.transaction import Transaction
from gateway.web.call import LARGEST_PAGE, Call, whole_number

BASE = "/api/v1/destinations"


class Shown(Struct):
    """`through` is the sequence of the last dead letter that is meant, so that later ones stay."""

    through: str | None = None


def add_routes(gateway: Gateway) -> None:
    route, destinations, runtime = gateway.api.route, gateway.destinations, gateway.runtime

    async def audited(call: Call, name: str, action: str, count: int) -> dict[str, Any]:
        """Record who did what, and return the answer."""

        def record(txn: Transaction) -> None:
            txn.publish(name, DestinationManaged(name, action, count, call.client))

        await gateway.store.write(record, priority=WritePriority.CLEANUP)
        return {action: count}

    def show_letter(letter: DeadLetter) -> object:
        event = gateway.events.to_cloudevent(letter.event)
        return {"event": event, "reason": letter.reason, "parked_at": gateway.iso(letter.parked_at)}

    def archive(name: str) -> Archive:
        return Archive(gateway.settings.data_dir, destinations.queue(name).name)

    @route("GET", BASE, query=("limit", "after"))
    def list_destinations(call: Call) -> object:
        """Every destination, with its backlog and its last error."""
        names = (name for name in destinations.names() if name > call.query("after"))
        return call.page(names, destinations.status, str, LARGEST_PAGE)

    @route("GET", BASE + "/<name>")
    def get_destination(call: Call, name: str) -> object:
        """One destination."""
        return destinations.status(name)

    @route("DELETE", BASE + "/<name>")
    async def remove_destination(call: Call, name: str) -> object:
        """Give up the backlog and the dead letters of a destination that has left the settings."""
        status = destinations.status(name)
        await destinations.remove(name)
        return await audited(call, name, "removed", status["backlog"] + status["dead_letters"])

    @route("GET", BASE + "/<name>/attempts")
    def list_attempts(call: Call, name: str) -> object:
        """The latest attempts at delivery, oldest first. The delivery log has all of them."""
        attempts = destinations.worker(name).attempts
        return {"items": [each._asdict() | {"time": gateway.iso(each.time)} for each in attempts]}

    @route("POST", BASE + "/<name>/pause")
    async def pause(call: Call, name: str) -> object:
        """Stop delivering, also across restarts. Events are kept for it."""
        await destinations.set_paused(name, True, call.client)
        await audited(call, name, "paused", destinations.queue(name).backlog)
        return {"paused": True}

    @route("POST", BASE + "/<name>/resume")
    async def resume(call: Call, name: str) -> object:
        """Deliver again after a pause."""
        await destinations.set_paused(name, False, call.client)
        await audited(call, name, "resumed", destinations.queue(name).backlog)
        return {"paused": False}

    @route("POST", BASE + "/<name>/park")
    async def park_front(call: Call, name: str) -> object:
        """Make a dead letter of the event at the head of the queue."""
        await destinations.worker(name).park_front(f"parked by {call.client}")
        return await audited(call, name, "parked", 1)

    @route("GET", BASE + "/<name>/dead-letters", query=("limit", "after"))
    def list_dead_letters(call: Call, name: str) -> object:
        """The events that the destination refused, oldest first. `after` is a sequence."""
        destinations.queue(name)
        letters = DEAD_LETTERS.scan(gateway.view(), name, after=(name, call.number("after", 0)))
        return call.page(letters, show_letter, lambda letter: f"{letter.event.sequence:020}")

    @route("POST", BASE + "/<name>/dead-letters/replay", body=Shown)
    @route("POST", BASE + "/<name>/dead-letters/<sequence>/replay")
    async def replay_dead_letters(call: Call, name: str, sequence: str = "") -> object:
        """Send dead letters again: all, those `through` a sequence, or one."""
        count = await destinations.replay_dead_letters(name, _sequence(sequence), _through(call))
        return await audited(call, name, "replayed", count)

    @route("POST", BASE + "/<name>/dead-letters/discard", body=Shown)
    @route("DELETE", BASE + "/<name>/dead-letters", query=("through",))
    @route("DELETE", BASE + "/<name>/dead-letters/<sequence>")
    async def discard_dead_letters(call: Call, name: str, sequence: str = "") -> object:
        """Give up dead letters: all, those `through` a sequence, or one."""
        count = await destinations.discard_dead_letters(name, _sequence(sequence), _through(call))
        return await audited(call, name, "discarded", count)

    @route("GET", BASE + "/<name>/archives")
    async def list_archives(call: Call, name: str) -> object:
        """The files of events that had to leave a full store, oldest first."""
        return {"items": [{"file": path.name} for path in await runtime.in_thread(archive(name).files)]}

    @route("POST", BASE + "/<name>/archives/<file>/replay")
    async def replay_archive(call: Call, name: str, file: str) -> object:
        """Queue the events of an archive again, and delete the file."""
        count = await destinations.replay(name, await runtime.in_thread(archive(name).read, file))
        await runtime.in_thread(archive(name).delete, file)
        return await audited(call, name, "replayed", count)


def _sequence(text: str) -> int | None:
    return whole_number("sequence", text) if text else None


def _through(call: Call) -> int | None:
    text = next(iter(call.queries("through")), call.json(Shown).through)
    return None if text is None else whole_number("through", text)
