"""A day's alerts as one JSON document, signed as standardwebhooks.com specifies."""

import base64
import hmac
import json
import re
from collections.abc import Sequence

from spillwatch.alerts.channels.post import Endpoint
from spillwatch.errors import InputError
from spillwatch.records import Clock, Message

_ENCODED = r"whsec_((?:X{4})*(?:X{2}(?:==)?|X{3}=?)?)".replace("X", "[A-Za-z0-9+/]")


class Webhook:
    """Without a secret, nothing is signed."""

    most = 1

    def __init__(self, key: str, endpoint: Endpoint, secret: str, panel: str, clock: Clock) -> None:
        self._endpoint, self._panel, self._clock = endpoint, panel, clock
        self._key = _key_of(secret, f"{key}.secret")

    def send(self, messages: Sequence[Message]) -> None:
        """The body is the same at each try; the time and the signature are new."""
        (message,) = messages
        document = {"id": message.id, "panel": self._panel, "date": message.date.isoformat()}
        body = json.dumps(document | {"alerts": message.items}).encode()
        moment = str(int(self._clock().timestamp()))
        headers = {"webhook-id": message.id, "webhook-timestamp": moment}
        if self._key:
            digest = hmac.digest(self._key, f"{message.id}.{moment}.".encode() + body, "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
        self._endpoint.post(body, headers)

    def check(self) -> str:
        """Without a request to the URL itself."""
        return self._endpoint.knock()


def _key_of(secret: str, key: str) -> bytes:
    """Python's decoder skips what is not base64, and would make another key of a typo."""
    prefix = secret.lstrip(" \t\"'").lower()
    if prefix.startswith(("whsk_", "whpk_")):
        raise InputError(f"{key}: asymmetric keys are not supported; use a whsec_ secret")
    if not prefix.startswith("whsec_"):
        return secret.encode(errors="surrogateescape")
    if not (found := re.fullmatch(_ENCODED, secret.rstrip())) or not found[1]:
        raise InputError(f"{key}: should be whsec_ and then base64, with nothing else in it")
    return base64.b64decode(found[1] + "==")
