"""The settings of a destination of the kind `http`."""

from base64 import b64decode
from typing import Literal

from msgspec import structs

from gateway.plugin import Expression, HttpSettings, Secret


class WebhookSettings(HttpSettings, frozen=True, kw_only=True):
    """The settings of a destination of the kind `http`."""

    method: Literal["POST", "PUT", "PATCH"] = "POST"
    body: str = ""
    batch: bool = True
    success_when: str = ""
    hmac_secret: Secret | None = None
    webhook_secret: Secret | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("body", "success_when"):
            if text := getattr(self, name):
                Expression(text, name)
        if self.hmac_secret and self.webhook_secret:
            raise ValueError("hmac_secret and webhook_secret are two ways to sign; keep one")
        self.signing_key()
        if not self.batch:  # each request is then confirmed by itself, and a restart repeats one at most
            structs.force_setattr(self, "batch_size", 1)

    def signing_key(self) -> bytes:
        """Empty if requests are not signed."""
        if not self.webhook_secret:
            return (self.hmac_secret or "").encode()
        text = self.webhook_secret.strip().removeprefix("whsec_").rstrip("=")
        try:
            key = b64decode(text + "=" * (-len(text) % 4), validate=True)
        except ValueError:
            key = b""
        if not key:
            raise ValueError("webhook_secret is not whsec_ and base64; for a secret in plain text, use hmac_secret")
        return key
