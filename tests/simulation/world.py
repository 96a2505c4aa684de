"""What all parties share: time, chance, the network, the gateway's box and the ledger."""

import random
from collections import Counter
from datetime import UTC, datetime
from itertools import count

from twisted.internet.defer import Deferred

from tests.simulation.box import API, DEVICES, Box
from tests.simulation.ledger import Ledger
from tests.simulation.network import Host, Network
from tests.simulation.stopwatch import Stopwatch
from tests.simulation.talk import request
from tests.simulation.timeline import Timeline
from tests.support.common import SECRET, api_path
from tests.support.rig import MONDAY_MORNING

_LOGIN = f"grant_type=client_credentials&client_id=ops&client_secret={SECRET}".encode()
_FORM = {"Content-Type": "application/x-www-form-urlencoded"}


class World:
    def __init__(self, seed, folder):
        self.chance, self.timeline = random.Random(seed), Timeline()
        self.network = Network(self.timeline, self.chance)
        self.host = Host(self.network)  # of everybody but the gateway
        self.story, self.tally, self.crashes = [], Counter(), []
        self._folder = str(folder)  # which differs from run to run
        self.ledger = Ledger(self.note)
        self.box, self.stopwatch = Box(self, folder), Stopwatch(self)
        self.working = True  # until the shift ends; whatever has been begun is then finished
        self.stage = "the shift"  # what a run that does not end is waiting for
        self.orders = ["7001", "7002", "7003"]
        self._numbers, self._token = count(1), ""

    def note(self, text):
        self.story.append(f"{self.timeline.now:10.4f} {text.replace(self._folder, '')}")

    def spawn(self, coroutine):
        return Deferred.fromCoroutine(coroutine).addErrback(self.crashes.append)

    def pause(self, longest_s):
        return self.host.sleep(self.chance.uniform(0, longest_s))

    def sometimes(self, share):
        return self.chance.random() < share

    def mark(self):
        """A word by which the ledger knows one message, in whatever form it is passed on."""
        return f"MARK{next(self._numbers):05}"

    def serial(self):
        return f"CELL{next(self._numbers):05}"

    def time(self):
        return datetime.fromtimestamp(MONDAY_MORNING + self.timeline.now, UTC).isoformat(timespec="milliseconds")

    async def post(self, path, body, headers=None):
        """Send a device's request until it is answered. Now and then an answer is missed, and it is sent again."""
        while True:
            answer = await request(self.host, DEVICES, "POST", path, body, headers)
            if answer.status == 200 and not self.sometimes(0.03):
                return answer.json
            assert answer.status in (0, 200, 503), f"{path} was answered {answer}"
            self.tally["resends"] += 1
            await self.pause(1)

    async def try_api(self, method, path, body=None, headers=None):
        """One attempt, but for the login."""
        while True:
            sent = {"Authorization": "Bearer " + self._token, **(headers or {})}
            answer = await request(self.host, API, method, api_path(path), body, sent, timeout_s=15)
            assert answer.status != 500, f"{method} {path} was answered {answer}"
            if answer.status != 401:
                return answer
            grant = await request(self.host, API, "POST", "/ffwebservices/oauth/token", _LOGIN, _FORM)
            self._token = grant.json["access_token"] if grant.status == 200 else self._token

    async def api(self, method, path, body=None, headers=None):
        """Ask until it succeeds."""
        while (answer := await self.try_api(method, path, body, headers)).status in (0, 503):
            await self.pause(1)
        assert answer.status < 300, f"{method} {path} was answered {answer}"
        return answer.json if answer.body else None
