"""Looks into a NATS server as any other program would, with nats-py on a thread of its own."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import nats

from tests.support.common import destination


def site(url, **settings):
    return destination("site", url, "nats", **settings)


def on_server(url, work):
    """The result of `await work(client, jetstream)`."""

    async def run():
        async with await nats.connect(url, allow_reconnect=False, connect_timeout=20) as client:
            return await work(client, client.jetstream(timeout=20))

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, run()).result()


def stream_info(url, name="MOM"):
    return on_server(url, lambda _, jetstream: jetstream.stream_info(name))


def stored(url, stream="MOM"):
    """All messages of a stream, in order."""

    async def read(_, jetstream):
        info = await jetstream.stream_info(stream)
        subscription = await jetstream.subscribe(info.config.subjects[0], stream=stream, ordered_consumer=True)
        return [await subscription.next_msg(20) for _ in range(info.state.messages)]

    return on_server(url, read)


def stored_events(url, kind):
    return [event for message in stored(url) if (event := json.loads(message.data))["type"] == kind]
