"""The SMTP exchange for an apprise mail URL.

Apprise writes the mail. Its own sending tells neither which address was refused nor why, and takes
no certificate authority but the system's.
"""

import smtplib
import socket
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from email.utils import parseaddr
from typing import Any

from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.network import Deadline, Network, cause


class _Smtp(smtplib.SMTP):
    """A connection that a deadline can cut from its first byte on."""

    def __init__(self, service: Any, timeout: float, tls: ssl.SSLContext, cut: Deadline) -> None:
        self._tls, self.deadline = tls if service.secure_mode == "ssl" else None, cut
        super().__init__(service.smtp_host, service.port, timeout=timeout)

    def _get_socket(self, host: str, port: int, timeout: float) -> socket.socket:
        self.deadline.watch(plain := socket.create_connection((host, port), timeout))
        return self._tls.wrap_socket(plain, server_hostname=host) if self._tls else plain


class Mailer:
    """``service`` is apprise's plugin."""

    def __init__(self, service: Any, timeout: float, network: Network) -> None:
        self._service, self._timeout, self._tls = service, timeout, network.context
        if not service.verify_certificate:
            self._tls = ssl.create_default_context()
            self._tls.check_hostname, self._tls.verify_mode = False, ssl.CERT_NONE

    def send(self, body: str, title: str, body_format: Any) -> None:
        """To each address that the plugin has not marked. Those that take it are marked."""
        own, refusals = self._service, dict[str, tuple[int, bytes]]()
        same = "from_addr", "cc", "bcc", "reply_to", "smtp_host", "names", "pgp", "pgp_mode"
        mails = own.prepare_emails(
            title,
            body,
            to=own.targets,
            notify_format=own.resolve_format(body_format),
            headers={"X-Application": own.app_id, **own.headers},
            tzinfo=own.tzinfo,
            **{name: getattr(own, name) for name in same},
        )
        with self._connected() as server:
            for mail in mails:
                addresses = [one for one in mail.to_addrs if not own.is_delivered(_bare(one))]
                if not (addresses := [one for one in addresses if one not in refusals]):
                    continue
                server.deadline.renew()
                try:
                    refusals |= server.sendmail(own.from_addr[1], addresses, mail.body)
                except smtplib.SMTPRecipientsRefused as error:
                    refusals |= error.recipients
                    if not server.sock:  # it has hung up, with 421
                        break
                for address in set(addresses) - refusals.keys():
                    own.mark_delivered(_bare(address))
        _raise_any(refusals)

    def check(self) -> str:
        """Log in and name each address, and leave before there is a mail."""
        own = self._service
        addresses = [*(address for _, address in own.targets), *sorted(own.cc | own.bcc)]
        with self._connected() as server:
            server.ehlo_or_helo_if_needed()
            if (answer := server.mail(own.from_addr[1]))[0] != 250:
                raise smtplib.SMTPSenderRefused(*answer, own.from_addr[1])
            answers = {address: server.rcpt(address) for address in addresses}
            server.rset()
        _raise_any({address: one for address, one in answers.items() if one[0] // 100 != 2})
        return f"the mail server takes {len(addresses)} address{'es' * (len(addresses) > 1)}"

    @contextmanager
    def _connected(self) -> Iterator[_Smtp]:
        own, timeout = self._service, self._timeout
        try:
            with Deadline(timeout) as cut, closing(_Smtp(own, timeout, self._tls, cut)) as server:
                if own.secure_mode == "starttls":
                    server.starttls(context=self._tls)
                if own.user and own.password:
                    server.login(own.user, own.password)
                yield server
                if server.sock:
                    server.putcmd("quit")
        except smtplib.SMTPResponseException as error:
            if error.smtp_code < 0:
                raise DeliveryError("the server does not speak SMTP; check its port") from None
            said = _reply(error.smtp_code, error.smtp_error)
            if isinstance(error, smtplib.SMTPAuthenticationError):
                raise DeliveryError(f"the mail server refused the login: {said}") from None
            rejected = isinstance(error, smtplib.SMTPDataError) and error.smtp_code >= 500
            rejected = rejected or error.smtp_code == 552  # too large, said at the very start
            raise DeliveryError(f"the mail server answered {said}", 0.0, rejected) from None
        except smtplib.SMTPNotSupportedError as error:
            raise DeliveryError(str(error)) from None
        except OSError as error:
            raise DeliveryError(cause(error, timeout)) from None


def _bare(address: str) -> str:
    return parseaddr(address)[1]


def _reply(code: int, text: bytes | str) -> str:
    return f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}"


def _raise_any(refusals: dict[str, tuple[int, bytes]]) -> None:
    if refusals:
        said = "; ".join(f"{address} ({_reply(*reply)})" for address, reply in refusals.items())
        raise DeliveryError(f"the mail server refused {said}")
