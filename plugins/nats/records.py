"""What sharing keeps in the store, and what it keeps in the bucket."""

from typing import NamedTuple

from msgspec import Struct, field

from gateway.plant.common.moving import MovableTable
from gateway.plant.equipment.equipment import Equipment
from gateway.plugin import Table, Transaction, View


class BucketValue(Struct, omit_defaults=True):
    """A value of the bucket, as msgpack. Gateways of different releases read it, so fields are only ever added."""

    record: bytes | None  # as its table stores it; None once it has been deleted
    version: int  # counts the record's changes, and unlike a revision outlasts the bucket
    gateway: str
    writers: dict[int, int]  # the last change that it holds of each recent writer, the newest writer last
    overruled: str = ""  # a gateway whose change gave way to this one


class Item(NamedTuple):
    """An entry on its way in, or on its way out to replace `revision`."""

    table: str
    key: bytes
    revision: int
    payload: bytes


class Progress(Struct):
    """A store that has this record is part of a site."""

    epoch: str = ""
    generation: int = 1  # rises whenever the revisions seen so far have lost their meaning
    position: int = 0  # the bucket has been read up to this revision
    offered: bool = False  # whether the records that the bucket lacked have been queued


class Known(Struct, array_like=True):
    """What was last seen of a record in the bucket."""

    generation: int = 0
    revision: int = 0
    version: int = 0
    writers: dict[int, int] = field(default_factory=dict)
    unsent: int = 0  # its number in UNSENT


class Unsent(Struct, array_like=True):
    """A record that has changed here. Its present value is read when it is sent, so an outage piles nothing up."""

    number: int
    table: str
    key: bytes
    base: bytes | None  # the value before the change
    writer: int  # drawn at each start, so that a restored store does not mistake changes for its own
    overruled: str = ""


class Listed(Struct):
    """A gateway's copy of one piece of its equipment."""

    gateway: str
    equipment: Equipment


GROWING = ("cells", "cells.exits", "bookings.counted", "trays", "materials")  # the shared tables that grow with cells
PROGRESS = Table("site.progress", Progress)
KNOWN = MovableTable("site.known", Known, hashed_parts=2)  # by table and packed key
UNSENT = Table("site.unsent", Unsent, counted=True)  # by number
LAST_NUMBER = Table("site.last_number", int)
DISPLACED = Table("site.displaced", tuple[str, bytes])  # records that list fewer members here than in the bucket
SITE_EQUIPMENT = Table("site.equipment", Listed)  # by code and gateway


def progress(view: View) -> Progress:
    return PROGRESS.get(view, ()) or Progress()


def known(view: View, table: str, key: bytes) -> Known:
    found, generation = KNOWN.get(view, (table, key)) or Known(), progress(view).generation
    if found.generation != generation:
        found.generation, found.revision = generation, 0
    return found


def start_over(txn: Transaction, epoch: str) -> None:
    """Read the bucket from its beginning, and then offer it whatever it lacks."""
    PROGRESS.put(txn, (), Progress(epoch, progress(txn).generation + 1))
