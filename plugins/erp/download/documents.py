"""Turns a document into the steps of one bulk change, and applies those steps.

Records wait as msgpack, which keeps them small and out of the garbage collector's way.
"""

from collections.abc import AsyncIterator
from itertools import islice
from typing import Any

from msgspec import Raw, Struct, convert, msgpack

from gateway.app.bulk import Bulk
from gateway.plant.production import shifts
from gateway.plugin import BadInput, Gateway, SetupError, Transaction, quoted
from plugins.erp.download.fields import Reader, Record, fault
from plugins.erp.download.orders import apply_order, located
from plugins.erp.download.schema import shape_of
from plugins.erp.download.source import XmlSource
from plugins.erp.download.stream import Stream
from plugins.erp.download.supplies import SUPPLIES, FullSync
from plugins.erp.events import ErpDownloaded
from plugins.erp.settings import BRIDGE_BASE, ErpSettings
from plugins.erp.xslt import Stylesheet

_ORDER_READERS = (BRIDGE_BASE + "productionOrders", BRIDGE_BASE + "operations", "/api/v1/orders", "/api/v1/operations")
_PER_TURN = 1000
_MOST_NOTES = 100
_MOST_MENTIONS = 100  # of one order in one document; they are all one step


class Receipt(Struct):
    """`notes` says which records were not taken as they were sent, and why."""

    kind: str
    records: int
    applied: bool  # false while a failing store keeps the rest waiting; the document is on disk all the same
    notes: list[str]


class Downloads:
    """Reads one document at a time, and applies it as a bulk change."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._bulk = Bulk(gateway, "erp", _apply)

    async def take(self, route: str, source: XmlSource, client: str) -> Receipt:
        """Apply a document whole, or raise and apply none of it. Documents take their turns in order of arrival."""
        supply = SUPPLIES.get(route)
        async with self._bulk.turn:
            stream = self._stream(route, supply.shape if supply else "OrderType")
            if supply:
                steps, count = await self._plan_supply(supply, stream, stream.records(source, "ADD"))
            else:
                steps, count = await self._plan_orders(stream, stream.records(source, ""))
            steps.append(_step("done", route, ErpDownloaded(route, count, client)))
            notes, finished = await self._bulk.run(steps, supply.readers if supply else _ORDER_READERS)
        more = [f"and {len(notes) - _MOST_NOTES} more"] if len(notes) > _MOST_NOTES else []
        return Receipt(route, count, finished, notes[:_MOST_NOTES] + more)

    def _stream(self, route: str, shape: str) -> Stream:
        gateway, settings = self._gateway, self._gateway.section(ErpSettings)
        try:
            mapping = Stylesheet(path, settings.xslt_parameters) if (path := settings.xslt.path(route)) else None
        except ValueError as error:
            raise SetupError(f"erp.xslt: {error}") from None
        reader = Reader(gateway.settings.zone(), settings.validation, settings.default_language)
        return Stream(gateway.runtime, reader, shape_of(route, shape), mapping, settings.record_bytes)

    async def _plan_orders(self, stream: Stream, records: AsyncIterator[Record]) -> tuple[list[bytes], int]:
        packed: dict[tuple[str, str], tuple[bytes, ...]] = {}
        async for record in records:
            key = record["OrderNumber"], record.get("OrderSplit", "0")
            packed[key] = (*packed.get(key, ()), msgpack.encode(record))
            if len(packed[key]) > _MOST_MENTIONS:
                raise fault(record["line"], f"order {quoted(key[0])}", f"occurs more than {_MOST_MENTIONS} times")
        if not packed:
            raise BadInput("line 1: the document holds no order: no element has an OrderNumber")
        steps = []
        for mentions in packed.values():
            steps.append(_step("orders", stream.action or "ADD", [Raw(each) for each in mentions]))
            await self._yield_sometimes(len(steps))
        return steps, sum(map(len, packed.values()))

    async def _plan_supply(
        self, supply: FullSync, stream: Stream, records: AsyncIterator[Record]
    ) -> tuple[list[bytes], int]:
        packed: dict[str, tuple[str, int, bytes]] = {}
        async for record in records:
            entry = record["action"], record["line"], msgpack.encode(record)
            first = packed.setdefault(supply.key(record), entry)
            if first is not entry and msgpack.decode(first[2]) | {"line": record["line"]} != record:
                raise fault(record["line"], supply.noun, f"differs from the same {supply.noun} on line {first[1]}")
        if not packed:
            raise BadInput(f"line 1: the supply is empty: it holds no {supply.noun}, and would delete all there are")
        puts, gone = [], []
        for count, (key, (action, _, raw)) in enumerate(packed.items(), 1):
            if (action or stream.action) == "DELETE":
                gone.append(key)
            elif (action or stream.action) != "NOP":
                puts.append(_step("put", supply.route, Raw(raw)))
            await self._yield_sometimes(count)
        if puts and stream.action in ("", "ADD"):
            gone += [key async for key in self._stored(supply) if key and key not in packed]
        steps = []
        for key in gone:
            steps.append(_step("remove", supply.route, key))
            await self._yield_sometimes(len(steps))
        steps += puts
        if supply.route == "shifts" and steps:
            touched = dict.fromkeys(key.partition(" ")[2] for key in (*packed, *gone))
            steps += [_step("calendar", supply.route, workplace) for workplace in touched]
        return steps, len(packed)

    async def _stored(self, supply: FullSync) -> AsyncIterator[str]:
        after = None
        while found := list(islice(supply.stored(self._gateway.view(), after), _PER_TURN)):
            for _, key in found:
                yield key
            after = found[-1][0]
            await self._gateway.runtime.sleep(0)

    async def _yield_sometimes(self, count: int) -> None:
        if count % _PER_TURN == 0:
            await self._gateway.runtime.sleep(0)


def _step(verb: str, qualifier: str, subject: Any) -> bytes:
    return msgpack.encode((verb, qualifier, subject))


def _apply(txn: Transaction, step: bytes) -> list[str]:
    match msgpack.decode(step):
        case "orders", action, records:
            notes = [(each["line"], apply_order(txn, each | {"action": each["action"] or action})) for each in records]
            return [f"line {line}: {note}" for line, note in notes if note]
        case "put", route, record:
            with located(record, SUPPLIES[route].noun):
                note = SUPPLIES[route].put(txn, record)
            return [f"line {record['line']}: {note}"] if note else []
        case "remove", route, key:
            SUPPLIES[route].remove(txn, key)
        case "calendar", _, workplace:
            shifts.publish_change(txn, workplace)
        case "done", route, data:
            txn.publish(route, convert(data, ErpDownloaded))
    return []
