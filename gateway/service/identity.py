"""Keeps the gateway's identity with its store: its id, and the news that it has been restored."""

import socket

from msgspec import structs

from gateway.app.events import StoreRestored
from gateway.config.settings import Settings
from gateway.plant.equipment.alarms import active_alarms, clear_alarm
from gateway.store import restores
from gateway.store.backup import read_closed
from gateway.store.table import Table
from gateway.store.transaction import Transaction

_GATEWAY_ID = Table("identity.gateway", str)


def with_gateway_id(settings: Settings) -> Settings:
    """Settings that name no id get the one that their store last ran under, or else the host name."""
    if settings.gateway_id:
        return settings
    return structs.replace(settings, gateway_id=read_closed(settings.data_dir, _GATEWAY_ID) or socket.gethostname())


def keep_gateway_id(txn: Transaction) -> None:
    """Nothing would ever clear the gateway's own alarms under a former id, so they go here."""
    former = _GATEWAY_ID.get(txn, ())
    if former != txn.settings.gateway_id:
        _GATEWAY_ID.put(txn, (), txn.settings.gateway_id)
        for alarm in active_alarms(txn, former) if former else ():
            clear_alarm(txn, alarm.equipment, alarm.code, alarm.instance)


def announce_restore(txn: Transaction) -> None:
    """At the first start after a restore, and before any device is heard, so that reactions can close what was open."""
    restore = restores.LATEST.get(txn, ())
    if restore and not restore.announced:
        restores.LATEST.put(txn, (), structs.replace(restore, announced=True))
        txn.publish(txn.settings.gateway_id, StoreRestored(f"{restore.backup_sequence:020}"))
