"""`kind = "mqtt"`: CloudEvents to any MQTT broker, at QoS 1. Other plugins reach it by URL scheme."""

from gateway.plugin import DestinationKind, Plugin
from plugins.mqtt.publisher import publisher_for_url
from plugins.mqtt.sender import MqttSender
from plugins.mqtt.settings import PORTS, MqttSettings

plugin = Plugin(
    destinations={"mqtt": DestinationKind(MqttSettings, MqttSender)}, publishers=dict.fromkeys(PORTS, publisher_for_url)
)
