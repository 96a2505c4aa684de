"""Infor ION: the `.ionapi` file, and the two forms of its messaging service."""

from pathlib import Path

import msgspec

from gateway.intake.text import decode_text
from gateway.plugin import BadInput, SetupError, check_url
from plugins.erp.upload.settings import IonSettings

_SERVICE = "IONSERVICES/api/ion/messaging/service"
_PATHS = {"v2": "v2/message", "v3": "v3/multipartMessage"}


class IonApi(msgspec.Struct):
    """The credentials that ION hands out, under its names."""

    ti: str  # the tenant
    ci: str  # the client, and its secret
    cs: str
    iu: str  # the gateway
    pu: str  # the token's URL, in two parts
    ot: str
    saak: str  # the service account, and its secret
    sask: str

    @classmethod
    def load(cls, path: Path) -> "IonApi":
        try:
            found = msgspec.json.decode(decode_text(path.read_bytes(), "utf-8")[0], type=cls)
            check_url(found.iu, "http", "https", setting="iu")
            check_url(found.token_url, "http", "https", setting="pu")
            if not (found.ti.isascii() and found.ti.isprintable()):
                raise ValueError("ti is not a tenant")
        except OSError as error:
            raise SetupError(f"ion.ionapi: cannot read {path}: {error.strerror}") from None
        except (ValueError, BadInput) as error:
            raise SetupError(f"ion.ionapi: {path}: {error}; download it with a service account") from None
        return found

    @property
    def token_url(self) -> str:
        return f"{self.pu.rstrip('/')}/{self.ot.lstrip('/')}"

    @property
    def grant(self) -> dict[str, str]:
        return {"grant_type": "password", "username": self.saak, "password": self.sask}

    def message_url(self, api: str) -> str:
        return f"{self.iu.rstrip('/')}/{self.ti}/{_SERVICE}/{_PATHS[api]}"


def envelope(settings: IonSettings, multipart: bool, id: str, xml: str) -> tuple[bytes, str]:
    """The body and its content type. They are the same on every attempt."""
    sender = settings.logical_id
    head = {
        "documentName": settings.document_name,
        "messageId": id,
        "fromLogicalId": sender if sender.startswith("lid://") else "lid://" + sender,
        "toLogicalId": settings.to_logical_id,
    }
    form = {"encoding": "NONE", "characterSet": "UTF-8"}
    if not multipart:
        return msgspec.json.encode(head | {"document": {"value": xml, **form}}), "application/json"
    boundary = "part-" + id
    parts = (
        ("ParameterRequest", "application/json", msgspec.json.encode(head | form).decode()),
        ("MessagePayload", "application/octet-stream", xml),
    )
    body = "".join(
        f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"; filename="{name}"\r\n'
        f"Content-Type: {kind}\r\n\r\n{text}\r\n"
        for name, kind, text in parts
    )
    return f"{body}--{boundary}--\r\n".encode(), f"multipart/form-data; boundary={boundary}"
