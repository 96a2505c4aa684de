"""`kind = "notify"`: tells people, by mail or chat, of trouble that lasts. It loads without Apprise."""

from gateway.plugin import DestinationKind, Gateway, Plugin
from plugins.notify import problems
from plugins.notify.sender import Notifier
from plugins.notify.service import check_service
from plugins.notify.settings import NotifySettings


def setup(gateway: Gateway) -> None:
    gateway.every(3600, lambda: problems.delete_orphans(gateway))


plugin = Plugin(setup, destinations={"notify": DestinationKind(NotifySettings, Notifier, check_service)})
