"""The demo's PLC: a scale that offers each weighing in its holding registers, and waits for the `ack`."""

import random
import struct
from typing import Any

from twisted.internet.protocol import Factory, Protocol

from gateway.plugin import SimulatorContext

COUNT, ACK, VERDICT, GRAMS, SERIAL = 0, 1, 2, 10, 20
_READ, _WRITE = 3, 6


class Registers(Protocol):
    """The two functions of Modbus TCP that the demo needs, so that it runs without the extra."""

    def __init__(self, registers: bytearray) -> None:
        self._registers, self._buffer = registers, b""

    def dataReceived(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= 12:
            request, self._buffer = self._buffer[:12], self._buffer[12:]
            unit, function, address, number = struct.unpack(">BBHH", request[6:])
            at, answer = 2 * address, bytes([unit, function | 0x80, 2])
            if function == _READ and at + 2 * number <= len(self._registers) and number <= 125:
                answer = bytes([unit, function, 2 * number]) + self._registers[at : at + 2 * number]
            elif function == _WRITE and at < len(self._registers):
                self._registers[at : at + 2], answer = request[10:], request[6:]
            transport: Any = self.transport
            transport.write(request[:4] + len(answer).to_bytes(2) + answer)


async def simulate(context: SimulatorContext) -> None:
    """Only in the demo, whose settings name it."""
    if "plc" not in context.addresses:
        return
    registers, (host, port) = bytearray(100), context.addresses["plc"]
    factory = Factory.forProtocol(lambda: Registers(registers))
    listening, count = context.runtime.reactor.listenTCP(port, factory, interface=host), 0
    try:
        while True:
            count = count % 65_535 + 1
            struct.pack_into(">f", registers, 2 * GRAMS, round(random.gauss(48.5, 0.15), 2))
            struct.pack_into("16s", registers, 2 * SERIAL, context.serial().encode())
            struct.pack_into(">H", registers, 2 * COUNT, count)
            await context.pause(random.uniform(1, 2))
            while struct.unpack_from(">H", registers, 2 * ACK)[0] != count:
                await context.runtime.sleep(0.05)
    finally:
        listening.stopListening()
