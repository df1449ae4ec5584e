"""A day's alerts as one JSON document, signed as standardwebhooks.com specifies."""

import base64
import binascii
import hmac
import json
from collections.abc import Sequence

from spillwatch.alerts.channels.post import Endpoint
from spillwatch.errors import InputError
from spillwatch.records import Clock, Message


class Webhook:
    """Without a secret, nothing is signed."""

    most = 1

    def __init__(self, key: str, endpoint: Endpoint, secret: str, panel: str, clock: Clock) -> None:
        self._endpoint, self._panel, self._clock = endpoint, panel, clock
        self._key = secret.encode(errors="surrogateescape")
        if secret.startswith("whsec_"):
            try:
                self._key = base64.b64decode(self._key[6:] + b"==")
            except binascii.Error:
                raise InputError(f"{key}.secret: should be base64 after whsec_") from None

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
