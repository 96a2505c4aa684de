"""What a topic may hold, and how an event fills its placeholders."""

import re

from gateway.plugin import Event, Gateway, place_of, quoted

LONGEST_TEXT = 65_535  # MQTT writes a length in two bytes
PLACEHOLDERS = ("gateway", "type", "subject", "equipment", "workplace", "line", "channel")
_PLACEHOLDER = re.compile(r"\{(\w*)\}")
_NONCHARACTERS = r"\ufdd0-\ufdef" + "".join(rf"\U{plane:04x}fffe\U{plane:04x}ffff" for plane in range(17))
_FORBIDDEN = re.compile(rf"[+#\x00-\x1f\x7f-\x9f\ud800-\udfff{_NONCHARACTERS}]")
_ESCAPED = re.compile(r"[/%$\s]|" + _FORBIDDEN.pattern)


def topic_fault(topic: str) -> str | None:
    """Why nothing can be published to a topic. A broker would hang up without saying so."""
    if found := _FORBIDDEN.search(topic):
        return f"the topic {quoted(topic)} holds {quoted(found[0])}, which MQTT does not allow"
    if not 0 < len(topic.encode()) <= LONGEST_TEXT:
        return f"the topic {quoted(topic)} must be 1 to {LONGEST_TEXT} bytes long"
    return None


def check_template(template: str, setting: str, allowed: tuple[str, ...] = PLACEHOLDERS) -> None:
    if fault := topic_fault(template):
        raise ValueError(f"{setting}: {fault}")
    if re.search("[{}]", _PLACEHOLDER.sub(lambda found: "" if found[1] in allowed else "{", template)):
        names = ", ".join(f"{{{name}}}" for name in allowed)
        raise ValueError(f"{setting}: the topic can hold {names}, and no other braces")


def fill(template: str, values: dict[str, str]) -> str:
    """Each value becomes one level, whatever a device has put in it."""
    return _PLACEHOLDER.sub(lambda found: _ESCAPED.sub(_escaped, values[found[1]]) or "-", template)


class EventTopics:
    """The topic of each event."""

    def __init__(self, gateway: Gateway, template: str) -> None:
        self._gateway, self._template = gateway, template
        self._needs_place = any(f"{{{name}}}" in template for name in ("equipment", "workplace", "line"))

    def of(self, event: Event) -> str:
        channel = event.data.get("channel")
        values = {"gateway": self._gateway.id, "type": event.type, "subject": event.subject}
        values["channel"] = "" if channel is None else str(channel)
        if self._needs_place:
            values |= place_of(self._gateway.view(), event)._asdict()
        return fill(self._template, values)


def _escaped(found: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in found[0].encode(errors="surrogatepass"))
