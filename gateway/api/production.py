"""Joins the rules of production to what equipment reports."""

from gateway.host import Gateway
from gateway.plant import workplaces
from gateway.store.events import Event
from gateway.store.transaction import Transaction


def add_routes(gateway: Gateway) -> None:
    gateway.react(["equipment.registered", "equipment.updated"], _place)


def _place(txn: Transaction, event: Event) -> None:
    workplaces.place(txn, event.data["equipment"], event.data["workplace"])
