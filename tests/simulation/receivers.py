"""The far ends that speak HTTP: an MES, a MOM, an ERP, and the clients of Bridge callbacks."""

import json
from collections import defaultdict
from uuid import NAMESPACE_URL, uuid5

from lxml import etree
from twisted.internet.protocol import Factory

from tests.simulation.talk import Http
from tests.support.common import HOST

MOODS = ("down", "failing", "hanging", "forgetful", "slow", "picky")


class Receiver:
    """`mood` is "well" or one of MOODS. A forgetful one takes what it is sent, and hangs up without a word."""

    scheme = "http"

    def __init__(self, world, port):
        self.world, self.ledger, self.port = world, world.ledger, port
        self.url = f"{self.scheme}://{HOST}:{port}"
        self._disliked = {}
        self.become("well")

    def become(self, mood):
        self.mood, self._disliked = mood, {}
        port = self.world.host.listenTCP(self.port, Factory.forProtocol(self.protocol))
        if mood == "down":
            port.stopListening()

    def protocol(self):
        return Http(self._requested)

    def dislikes(self, key):
        return self.mood == "picky" and self._disliked.setdefault(key, self.world.sometimes(0.15))

    def answer(self, protocol, reply):
        """Call `reply()`, if and when the mood allows."""
        if self.mood == "forgetful" and self.world.sometimes(0.5):
            protocol.transport.abortConnection()
        elif self.mood == "slow":
            self.world.host.callLater(self.world.chance.uniform(0, 3), reply)
        else:
            reply()

    def _requested(self, protocol, words, body):
        if self.mood == "down":
            protocol.transport.abortConnection()
        elif self.mood == "failing":
            status = self.world.chance.choice((401, 404, 429, 500, 503))
            protocol.say(f"HTTP/1.1 {status} No", b"<html>", {"Retry-After": 2} if status == 429 else {})
        elif self.mood != "hanging":
            status, answer = self.receive(words[1], body)
            self.answer(protocol, lambda: protocol.say(f"HTTP/1.1 {status} Heard", answer))


def take_cloud_event(account, event):
    if fact := account.take(event["id"], event):
        same = (int(event["sequence"]), event["type"], event["data"]) == (fact.sequence, fact.type, fact.data)
        account.ledger.require(same, "ids", f"{account.name} got {event} for {fact}")


def public(*prefixes):
    """The `key_of` for a destination of CloudEvents."""
    return lambda fact: fact.id if fact.type[0] != "_" and fact.type.startswith(prefixes or "") else None


class Mes(Receiver):
    def __init__(self, world, port, name, *prefixes):
        super().__init__(world, port)
        self.account = world.ledger.open_account(name, public(*prefixes))

    def receive(self, path, body):
        events = json.loads(body)
        if any(self.dislikes(event["id"]) for event in events):
            return self.world.chance.choice(((422, {}), (200, {"success": False})))
        for event in events:
            take_cloud_event(self.account, event)
        return 200, {}


class Mom(Receiver):
    """It knows a request by its SessionId. Those in `live` may come straight from a device, ahead of the disk."""

    def __init__(self, world, port, live):
        super().__init__(world, port)
        self.account, self.live, self.heard_live = world.ledger.open_account("mom", self._session_id), live, set()

    def receive(self, path, body):
        interface, fields = path.rpartition("/")[2], json.loads(body)
        key = fields["SessionId"]
        if interface != "EqptAlive":
            if self.dislikes(key):
                return 200, {"Success": False, "MOMMessage": "not today"}
            if interface in self.live:
                self.account.taken[key] = None
            else:
                self.account.take(key, (interface, fields))
        return 200, {"Success": True, "ResultFlag": True, "KeyFlag": "0"}

    def _session_id(self, fact):
        if fact.type not in ("_mom.request", "channel.state"):
            return None
        own = fact.data.get("request", {}).get("SessionId")
        return own or str(uuid5(NAMESPACE_URL, f"/gateways/edge-1/{fact.subject}/{fact.id}"))


class Erp(Receiver):
    """It books each message once, and insists on serial numbers without gaps and on sums that agree."""

    def __init__(self, world, port):
        super().__init__(world, port)
        self.account = world.ledger.open_account("erp", lambda fact: fact.type[:4] == "_erp" and fact.data["id"])
        self.totals, self._serials = defaultdict(float), defaultdict(int)

    def receive(self, path, body):
        message, require = etree.fromstring(body), self.ledger.require
        key, series = message.findtext("MessageIdentifier"), message.findtext("Series")
        if self.dislikes(key):
            return 400, b"posting period closed"
        if key in self.account.repeats:
            return 200, b""
        if key in self.account.owed:  # order holds within a series only
            self.account.set_aside.add(self.account.owed[key].sequence)
        if self.account.take(key, body):
            serial, due = int(message.findtext("SerialNumber")), self._serials[series] + 1
            in_turn = serial == due if self.ledger.restored_after is None else serial >= due
            require(in_turn, "order", f"the ERP got number {serial} of {series} in place of {due}")
            self._serials[series] = serial
            if corrected := message.findtext("CorrectedMessageIdentifier"):
                require(
                    corrected in self.account.taken.keys() | self.account.repeats,
                    "order",
                    f"{key} corrects {corrected}, which has not come",
                )
            if (quantity := message.find("OperationMessage/OperationQuantity")) is not None:
                self._book(message.findtext(".//OrderNumber"), quantity)
        return 200, b""

    def _book(self, order, quantity):
        heading = (order, quantity.findtext("*/Quality"))
        self.totals[heading] += float(quantity.findtext("RelativeQuantity/Quantity"))
        absolute, total = float(quantity.findtext("AbsoluteQuantity/Quantity")), self.totals[heading]
        agrees = absolute == total or self.ledger.restored_after is not None  # a backup lacks the later pieces
        self.ledger.require(agrees, "quantities", f"the ERP has {total} for {heading}, not {absolute}")


def callback_account(ledger, callback_id):
    def key_of(fact):
        return fact.type.startswith("_callback") and fact.subject == callback_id and fact.data["eventId"]

    return ledger.open_account("callback-" + callback_id, key_of)


def take_notice(ledger, body):
    notice = json.loads(body)["properties"]
    callback_account(ledger, notice["callbackId"]).take(notice["eventId"], notice)


class Subscriber(Receiver):
    def __init__(self, world, port):
        super().__init__(world, port)
        world.ledger.observers.append(self._notice_queued)

    def receive(self, path, body):
        if self.dislikes(body):
            return 400, {}
        take_notice(self.ledger, body)
        return 200, {}

    def _notice_queued(self, fact):
        if fact.type.startswith("_callback"):
            callback_account(self.ledger, fact.subject)
