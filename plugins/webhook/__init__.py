"""`kind = "http"`: CloudEvents or JSON of any shape, posted to any receiver."""

from gateway.plugin import DestinationKind, Plugin
from plugins.webhook.sender import WebhookSender
from plugins.webhook.settings import WebhookSettings

plugin = Plugin(destinations={"http": DestinationKind(WebhookSettings, WebhookSender)})
