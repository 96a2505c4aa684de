"""`kind = "mqtt"`: CloudEvents to any MQTT broker, at QoS 1. Other plugins reach it by URL scheme."""

from functools import partial

from gateway.delivery.publishers import offer_publisher
from gateway.plugin import DestinationKind, Gateway, Plugin
from plugins.mqtt.publisher import publisher_for_url
from plugins.mqtt.sender import MqttSender
from plugins.mqtt.settings import PORTS, MqttSettings


def setup(gateway: Gateway) -> None:
    for scheme in PORTS:
        offer_publisher(gateway.shared, scheme, partial(publisher_for_url, gateway.runtime))


plugin = Plugin(setup, destinations={"mqtt": DestinationKind(MqttSettings, MqttSender)})
