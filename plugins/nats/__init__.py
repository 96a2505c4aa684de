"""`kind = "nats"`: events to JetStream, and one site made of several gateways. It loads without nats-py."""

from gateway.plugin import DestinationKind, Plugin
from plugins.nats.events import EVENTS
from plugins.nats.routes import setup
from plugins.nats.sender import NatsSender
from plugins.nats.settings import NatsSettings

plugin = Plugin(setup, destinations={"nats": DestinationKind(NatsSettings, NatsSender)}, events=EVENTS)
