"""`kind = "http"`: batches of CloudEvents, posted to any receiver."""

from gateway.plugin import DestinationKind, Plugin
from plugins.webhook.sender import WebhookSender, WebhookSettings

plugin = Plugin(destinations={"http": DestinationKind(WebhookSettings, WebhookSender)})
