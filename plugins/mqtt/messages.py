"""A message to publish. This module loads without paho."""

from typing import NamedTuple


class Message(NamedTuple):
    """One PUBLISH. MQTT 3.1.1 has no place for the `content_type`."""

    topic: str
    payload: bytes
    retain: bool = False
    content_type: str = ""

    @property
    def size(self) -> int:
        """The bytes of its topic and payload."""
        return len(self.topic.encode(errors="replace")) + len(self.payload)

    @property
    def packet_size(self) -> int:
        """The bytes of its whole packet in MQTT 5, at QoS 1."""
        rest = 5 + self.size + (3 + len(self.content_type) if self.content_type else 0)
        return 1 + (rest.bit_length() + 6) // 7 + rest
