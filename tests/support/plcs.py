"""The servers of pymodbus and asyncua, on a thread of their own."""

import asyncio
import datetime
import struct
import threading
from contextlib import suppress

from tests.support.common import HOST
from tests.support.ports import reserve_ports


class Threaded:
    """`stop` is a loss of power: connections break, and `start` serves the same values on the same port."""

    def __init__(self):
        (self.port,), self.server = reserve_ports(1), None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    def start(self):
        self.run(self._start())
        return self

    def stop(self):
        self.run(self._stop())

    def close(self):
        async def end():
            with suppress(Exception):
                await self._stop()
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()
            await asyncio.sleep(0)

        self.run(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


class ModbusServer(Threaded):
    """`registers` serve as holding and input registers. `on_request(function, address, values)` may refuse one."""

    def __init__(self, rtu=False, size=400):
        super().__init__()
        self.url = f"modbus{'+rtu' * rtu}://{HOST}:{self.port}"
        self.registers, self.reads, self.writes, self.missing = [0] * size, [], [], set()
        self.on_request, self._rtu = lambda *_: None, rtu

    def put(self, address, layout, *values):
        raw = struct.pack(layout, *values)
        self.registers[address : address + len(raw) // 2] = struct.unpack(f">{len(raw) // 2}H", raw)

    def offer(self, count, serial, good=True, force=1.5):
        """As the guide's press does."""
        self.put(20, "16s", serial.encode())
        self.put(10, ">f", force)
        self.registers[3], self.registers[0] = int(good), count

    @property
    def answer(self):
        return self.registers[1], self.registers[2]

    async def _start(self):
        from pymodbus import FramerType
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        data = SimData(0, count=len(self.registers), values=0, datatype=DataType.REGISTERS)
        framer = FramerType.RTU if self._rtu else FramerType.SOCKET
        self.server = ModbusTcpServer(SimDevice(1, data, action=self._act), address=(HOST, self.port), framer=framer)
        await self.server.serve_forever(background=True)

    async def _stop(self):
        await self.server.shutdown()

    async def _act(self, function, first, address, count, registers, values):
        from pymodbus.constants import ExcCodes

        if self.missing & set(range(address, address + count)):
            return ExcCodes.ILLEGAL_ADDRESS
        if self.on_request(function, address, values):
            return ExcCodes.DEVICE_FAILURE
        if values is not None:
            self.writes.append((address, *values))
            self.registers[address : address + count] = values
        elif function in (3, 4):
            self.reads.append((address, count))
        registers[: len(self.registers)] = self.registers
        return None


class OpcUaServer(Threaded):
    """Its variables are `ns=2;s=<name>`. With a `folder`, it takes only its login, signed and encrypted."""

    LOGIN = ("gateway", "change me")

    def __init__(self, folder=None, **variables):
        super().__init__()
        self.url, self.nodes, self._folder, self._variables = f"opc.tcp://{HOST}:{self.port}", {}, folder, variables

    def get(self, name):
        return self.run(self.nodes[name].read_value())

    def set(self, name, value, quality="Good"):
        from asyncua import ua

        variant = ua.Variant(value, ua.VariantType[self._variables[name][1]])
        written = ua.DataValue(variant, ua.StatusCode(getattr(ua.StatusCodes, quality)))
        self.run(self.server.write_attribute_value(self.nodes[name].nodeid, written))

    def get_user(self, server, username=None, password=None, certificate=None):
        from asyncua.crypto.permission_rules import User, UserRole

        return User(role=UserRole.User) if (username, password) == self.LOGIN else None

    async def _start(self):
        from asyncua import Server, ua

        if self.server is None:
            self.server = server = Server(user_manager=self if self._folder else None)
            await server.init()
            server.set_endpoint(self.url)
            await server.register_namespace("urn:coater")
            if self._folder:
                server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
                await server.load_certificate(self._folder / "coater.der")
                await server.load_private_key(self._folder / "coater.key", format="pem")
            for name, (value, kind) in self._variables.items():
                add = server.nodes.objects.add_variable
                self.nodes[name] = await add(f"ns=2;s={name}", f"2:{name}", value, ua.VariantType[kind])
                await self.nodes[name].set_writable()
        await self.server.start()

    async def _stop(self):
        await self.server.stop()


def make_certificate(folder, name, uri):
    """Self-signed, as <name>.pem, .der and .key."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key, now = rsa.generate_private_key(65537, 2048), datetime.datetime.now(datetime.UTC)
    subject, day = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)]), datetime.timedelta(1)
    draft = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    names = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri)])
    signed, pem = draft.add_extension(names, False).sign(key, hashes.SHA256()), serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(signed.public_bytes(pem))
    (folder / f"{name}.der").write_bytes(signed.public_bytes(serialization.Encoding.DER))
    plain = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / f"{name}.key").write_bytes(plain)
