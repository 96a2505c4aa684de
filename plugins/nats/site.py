"""Makes the gateway part of a site for as long as a destination says so."""

from collections import Counter
from contextlib import suppress
from typing import Any

from gateway.config.settings import Settings
from gateway.plant.equipment.alarms import ALARMS
from gateway.plugin import Gateway, NotFound, SetupError, StoreUnavailable, clear_alarm, quoted, set_alarm
from gateway.service.reload import SettingsCheck
from plugins.nats import site_equipment
from plugins.nats.change_tracker import ChangeTracker
from plugins.nats.records import PROGRESS, SITE_EQUIPMENT, UNSENT
from plugins.nats.sender import NatsSender
from plugins.nats.settings import shares

_STALLED, _STALLED_S = "site-stalled", 60


class Membership:
    """All that runs over one destination's link."""

    def __init__(self, gateway: Gateway, sender: NatsSender, tracker: ChangeTracker) -> None:
        from plugins.nats.peers import Peers  # these two need nats-py
        from plugins.nats.replica import Replica

        self.sender = sender
        self.replica, self.peers = Replica(gateway, sender.link, tracker), Peers(gateway, sender.link)
        self._gateway, self._loops = gateway, [*self.replica.loops, *self.peers.loops, self.replica.bundling]
        self.replica.is_first = lambda: all(
            gateway.id <= name for name in filter(self.peers.is_heard, self.peers.heard)
        )

    def start(self) -> None:
        self._gateway.commands.site = self.peers
        self._gateway.store.after_each_commit.append(self.replica.wake)
        self.sender.before_emptying = self.replica.sent_so_far
        for loop in self._loops:
            self.sender.link.on_connect.append(loop.retry_now)
            loop.start()

    def stop(self) -> None:
        self._gateway.commands.site = self.sender.before_emptying = None
        self._gateway.store.after_each_commit.remove(self.replica.wake)
        for loop in self._loops:
            loop.stop()

    @property
    def trouble(self) -> str | None:
        return next((loop.trouble for loop in self._loops if loop.trouble), self.sender.link.denial)

    def status(self) -> dict[str, Any]:
        gateway, peers, own = self._gateway, self.peers, self._gateway.id
        counts = Counter(listed.gateway for listed in SITE_EQUIPMENT.scan(gateway.view()))
        gateways = [
            {
                "id": name,
                "stale": name != own and not peers.is_heard(name),
                "equipment": counts[name],
                "last_heard": gateway.iso(peers.heard[name].time) if name in peers.heard else None,
            }
            for name in sorted({own, *counts, *filter(peers.is_heard, peers.heard)})
        ]
        return {
            "gateway": own,
            "connected": self.sender.link.connected,
            "caught_up": self.replica.caught_up,
            "unsent": UNSENT.count(gateway.view()),
            "unreadable": self.replica.unreadable,
            "last_error": self.trouble,
            "gateways": gateways,
        }


class Site(SettingsCheck):
    """Destinations come and go with a reload of the settings, so this looks for its own every so often."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._tracker = gateway, ChangeTracker()
        self._membership: Membership | None = None
        self._failing_since: float | None = None
        self.check_settings(gateway.settings)
        if any(map(shares, gateway.settings.destination)):
            self._watch()  # the start itself writes records

    def check_settings(self, settings: Settings) -> None:
        sharing = [quoted(each.name) for each in settings.destination if shares(each)]
        if len(sharing) > 1:
            raise SetupError(f"destinations {' and '.join(sharing)} each name a site; set share = false on all but one")

    def membership(self) -> Membership:
        if self._membership is None:
            raise NotFound('this gateway stands alone; a destination of kind = "nats" makes it part of a site')
        return self._membership

    def startService(self) -> None:
        super().startService()
        if PROGRESS.has(self._gateway.view(), ()):
            self._watch()  # it has been part of a site, and may be again
        self.follow_settings()

    def stopService(self) -> None:
        super().stopService()
        self.follow_settings()

    def follow_settings(self) -> None:
        senders = [worker.sender for worker in self._gateway.destinations.workers.values() if self.running]
        sender = next((each for each in senders if isinstance(each, NatsSender) and each.link.settings.share), None)
        if self._membership and self._membership.sender is not sender:
            self._membership.stop()
            self._membership = None
        if sender and not self._membership:
            self._watch()
            self._membership = Membership(self._gateway, sender, self._tracker)
            self._membership.start()

    async def check_progress(self) -> None:
        """Events can flow while sharing fails, and then the destination looks well."""
        gateway, trouble = self._gateway, self._membership and self._membership.trouble
        own, now = gateway.id, gateway.runtime.monotonic()
        raised = ALARMS.has(gateway.view(), (own, _STALLED, ""))
        self._failing_since = (self._failing_since or now) if trouble else None
        with suppress(StoreUnavailable):
            if raised and not trouble:
                await gateway.write(clear_alarm, own, _STALLED)
            elif not raised and self._failing_since and now - self._failing_since >= _STALLED_S:
                await gateway.write(set_alarm, own, _STALLED, f"sharing with the other gateways fails: {trouble}")

    def _watch(self) -> None:
        data_dir = self._gateway.settings.data_dir
        self._tracker.watch(data_dir)
        site_equipment.watch(data_dir)
