"""Node-RED flows for TPT and for EqptStatus.

One function node does all the work, and answers all the frames of a read together. The syncing flow appends
them to a file and syncs it before it answers, which is what a careful author of flows would write.
"""

import json
from pathlib import Path
from typing import Any

from bench.load import HOST

_SETUP = """
const file = %s;
context.set("state", {buffers: new Map(), fd: file && global.get("fs").openSync(file, "a")});
"""
_STORE = """
if (state.fd) {
    const fs = global.get("fs");
    fs.writeSync(state.fd, lines.join("\\n") + "\\n");
    fs.fdatasyncSync(state.fd);
}
"""
_TPT = f"""
const state = context.get("state"), id = msg._session.id, rest = state.buffers.get(id);
const buffer = rest && rest.length ? Buffer.concat([rest, msg.payload]) : msg.payload;
const lines = [], now = new Date().toISOString(), crypto = global.get("crypto");
let at = 0, out = "";
while (buffer.length >= at + 8) {{
    const end = at + 8 + Number(buffer.toString("latin1", at, at + 8));
    if (buffer.length < end) break;
    const line = buffer.toString("utf8", at + 8, end), m = JSON.parse(line);
    const ack = JSON.stringify({{
        type: m.type + "_ACK", timestamp: now, msg_id: crypto.randomUUID().slice(-12).padStart(16, "0"),
        work_station_name: m.work_station_name, reply_to: m.msg_id, channel: m.channel, ack: "OK", message: ""}});
    out += String(ack.length).padStart(8, "0") + ack;
    lines.push(line);
    at = end;
}}
state.buffers.set(id, buffer.subarray(at));
if (!out) return null;
{_STORE}
msg.payload = out;
return msg;
"""
_HTTP = f"""
const state = context.get("state"), m = msg.payload, lines = [JSON.stringify(m)];
{_STORE}
msg.payload = {{SessionId: m.SessionId, EquipmentCode: m.EquipmentCode, ResponseTime: new Date().toISOString(),
    ResultFlag: true, Success: true, MessageCode: "001", MOMMessage: ""}};
return msg;
"""


def flows(port: int, file: Path | None) -> list[dict[str, Any]]:
    function = {"type": "function", "outputs": 1, "initialize": _SETUP % json.dumps(file and str(file))}
    listener = {"type": "tcp in", "server": "server", "host": HOST, "port": port, "datamode": "stream"}
    route = {"type": "http in", "method": "post", "url": "/api/MachineIntegration/EqptStatus"}
    nodes: list[dict[str, Any]] = [
        {"id": "tcp-in", **listener, "datatype": "buffer", "wires": [["tpt"]]},
        {"id": "tpt", **function, "func": _TPT, "wires": [["tcp-out"]]},
        {"id": "tcp-out", "type": "tcp out", "beserver": "reply", "wires": []},
        {"id": "http-in", **route, "wires": [["status"]]},
        {"id": "status", **function, "func": _HTTP, "wires": [["http-out"]]},
        {"id": "http-out", "type": "http response", "wires": []},
    ]
    return [{"id": "tab", "type": "tab"}, *(node | {"z": "tab"} for node in nodes)]
