"""`kind = "modbus"` and `kind = "opcua"`: a PLC's tags, and the handshake by which it learns that they are stored.

Each needs the extra of its name, and loads that library only when such a source is built.
"""

from importlib.util import find_spec

from gateway.plugin import Gateway, Inbox, Plugin, SetupError, SourceKind
from plugins.plc.polling import PlcSource
from plugins.plc.settings import ModbusSettings, OpcUaSettings


def _require(library: str, extra: str) -> None:
    if find_spec(library) is None:
        raise SetupError(f"this kind needs {library}; run pip install 'mom-gateway[{extra}]'")


def _modbus(gateway: Gateway, settings: ModbusSettings, inbox: Inbox) -> PlcSource:
    _require("pymodbus", "modbus")
    from plugins.plc.modbus import ModbusPlc

    return PlcSource(gateway, settings, inbox, ModbusPlc(gateway.runtime, settings))


def _opcua(gateway: Gateway, settings: OpcUaSettings, inbox: Inbox) -> PlcSource:
    _require("asyncua", "opcua")
    from plugins.plc.opcua import OpcUaPlc

    return PlcSource(gateway, settings, inbox, OpcUaPlc(gateway.runtime, settings))


plugin = Plugin(
    sources={"modbus": SourceKind(ModbusSettings, _modbus), "opcua": SourceKind(OpcUaSettings, _opcua)},
    simulator="plugins.plc.simulator:simulate",
)
