"""A kind of destination that stays in memory, for tests on the fake clock."""

from twisted.internet.defer import Deferred

from gateway.plugin import DestinationKind, DestinationSettings, Plugin, Sender


class Outlet(Sender):
    """`fault(events)` gives an exception to raise, a Deferred to wait for, or None."""

    def __init__(self):
        self.taken, self.attempts, self.fault = [], [], lambda events: None

    async def send(self, events):
        self.attempts.append((self.clock(), len(events)))
        fault = self.fault(events)
        if isinstance(fault, Deferred):
            await fault
        elif fault:
            raise fault
        self.taken += events


class Outlets(dict):
    """Outlets by destination, which outlive restarts. Give `plugin` to the rig."""

    def __init__(self):
        self.plugin = Plugin(destinations={"outlet": DestinationKind(DestinationSettings, self._build)})

    def __missing__(self, name):
        return self.setdefault(name, Outlet())

    def _build(self, gateway, settings):
        self[settings.name].clock = gateway.runtime.monotonic
        return self[settings.name]
