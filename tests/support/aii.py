"""An AII machine's side of a test: on the fake clock for its reports, and on sockets for what it is sent."""

import uuid

from tests.support.common import HOST
from tests.support.live import eventually

CODE = "SMT_02"
RECIPE = {"name": "BOARD-A", "version": "V1"}


def headers(code=CODE):
    return {"X-Sign": f"68_{code}", "Content-Encoding": "UTF-8", "Content-Type": "application/json;charset=UTF-8"}


def message(**fields):
    return {"messageId": uuid.uuid4().hex} | fields


def product(serial, kind="PRODUCT_SN", position=0):
    return {"type": kind, "value": serial, "position": position}


def accepted(reply):
    assert (reply["replyCode"], reply["replyMessage"]) == ("00000000", "success"), reply
    return reply


class Reporter:
    """A machine on a `rig`. It announces no port, so it is never called."""

    def __init__(self, rig, code=CODE, link=True):
        self.rig, self.code = rig, code
        if link:
            self.tell("equipmentCommunicationStateChanged", communicationState="COMMUNICATING")

    def send(self, name, **fields):
        body = message(**fields)
        reply = self.rig.post("/aii/" + name, body, headers(self.code)).json
        assert reply["messageId"] == body["messageId"]
        return reply

    def tell(self, name, **fields):
        return accepted(self.send(name, **fields))

    def move(self, serial, state, **fields):
        sn = product(serial) if isinstance(serial, str) else serial
        return self.tell("productProcessStateChanged", productSn=sn, productState=state, **fields)

    def get(self, path=""):
        return self.rig.api("GET", f"equipment/{self.code}{path}").json


class Listener:
    """A machine on a `live` gateway, whose port is a `Receiver`."""

    def __init__(self, live, receiver, code=CODE):
        self.live, self.receiver, self.code = live, receiver, code
        self.replies = {}  # further fields, by the name of the request
        receiver.answer = self.agree

    def agree(self, heard):
        reply = {"messageId": heard.json["messageId"], "replyCode": "00000000", "replyMessage": "success"}
        return 200, reply | self.replies.get(heard.path.strip("/"), {})

    async def connect(self, ip=HOST, state="COMMUNICATING"):
        address = {"ip": ip, "port": self.receiver.port}
        await self.tell("equipmentCommunicationStateChanged", communicationState=state, serviceAddr=address)
        return self

    async def send(self, name, **fields):
        return (await self.live.post("/aii/" + name, message(**fields), headers(self.code))).json

    async def tell(self, name, **fields):
        return accepted(await self.send(name, **fields))

    async def start(self, serial, **fields):
        fields |= {"monitorMode": "INTERRUPT", "productSn": product(serial), "productState": "PRODUCT_STARTED"}
        await self.tell("productProcessStateChanged", **fields)

    async def hears(self, count=1):
        await eventually(lambda: len(self.receiver.heard) >= count)
        return self.receiver.heard[count - 1]

    async def command(self, name, **fields):
        return await self.live.api("POST", f"equipment/{self.code}/commands/{name}", fields)

    async def get(self, path=""):
        return (await self.live.api("GET", f"equipment/{self.code}{path}")).json
