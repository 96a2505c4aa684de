"""`kind = "mqtt"`: events to any MQTT broker, and machines' messages from it. Other plugins reach it by URL scheme."""

from gateway.plugin import DestinationKind, Plugin, SourceKind
from plugins.mqtt.publisher import publisher_for_url
from plugins.mqtt.sender import MqttSender
from plugins.mqtt.settings import PORTS, MqttSettings
from plugins.mqtt.source import MqttSource, MqttSourceSettings

plugin = Plugin(
    sources={"mqtt": SourceKind(MqttSourceSettings, MqttSource)},
    destinations={"mqtt": DestinationKind(MqttSettings, MqttSender)},
    publishers=dict.fromkeys(PORTS, publisher_for_url),
)
