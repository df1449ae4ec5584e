"""What stands between Spillwatch and a server on 127.0.0.1: TLS, a proxy, and faults on demand."""

import base64
import select
import socket
import ssl
import threading
import time
from contextlib import suppress

import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from kafka.protocol.consumer import OffsetCommitResponse
from kafka.protocol.metadata import FindCoordinatorResponse
from kafka.protocol.producer import ProduceRequest, ProduceResponse
from kafka.protocol.sasl import (
    SaslAuthenticateRequest,
    SaslAuthenticateResponse,
    SaslHandshakeResponse,
)

from tests.servers import free_port

PASSWORD = "hunter22"


class Authority:
    """A company's own."""

    def __init__(self, folder):
        self.ca, self.file = trustme.CA(), folder / f"{id(self)}.pem"
        self.ca.cert_pem.write_to_path(self.file)
        self.certificate = self.ca.issue_cert("127.0.0.1")

    def context(self):
        self.certificate.configure_cert(context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
        return context


class Front:
    """Ends any TLS, and passes the bytes on to a local port, until it is told to `fail`."""

    drip = b"HTTP/1.1 200 "  # how a slow answer begins
    cut_after = 40  # bytes from the client

    def __init__(self, port, context=None):
        self.target, self.context, self.fault, self.port = port, context, None, 0
        self._open = set()
        self._listen()
        self.address = f"127.0.0.1:{self.port}"

    def fail(self, fault):
        """From now on, and for the connections that are open. None mends it."""
        was, self.fault = self.fault, fault
        if fault == "refused":
            self._listener.shutdown(socket.SHUT_RDWR)  # the port stays ours
        elif was == "refused":
            self._listener.close()
            self._listen()
        for connection in [*self._open]:
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def relay(self, front, back):
        while data := (ready := select.select([front, back], [], [])[0][0]).recv(65536):
            (back if ready is front else front).sendall(data)

    def _listen(self):
        self._listener = socket.create_server(("127.0.0.1", self.port or free_port()))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, args=[self._listener], daemon=True).start()

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                threading.Thread(
                    target=self._serve, args=listener.accept()[:1], daemon=True
                ).start()

    def _serve(self, plain):
        fault, context = self.fault, self.context
        if fault == "certificate":
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._open.add(twin := plain.dup())
        with suppress(OSError), plain, twin:
            while fault == "silent" and plain.recv(4096):
                pass
            with context.wrap_socket(plain, server_side=True) if context else plain as front:
                if fault == "slow":
                    front.sendall(self.drip)
                    while not time.sleep(0.1):
                        front.sendall(b"x")
                elif fault == "cut":
                    front.sendall(self.drip)
                    front.recv(self.cut_after)
                else:
                    self.connect(front)
        self._open.discard(twin)

    def connect(self, front):
        with socket.create_connection(("127.0.0.1", self.target)) as back:
            back.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.relay(front, back)

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        if self.fault != "refused":
            self.fail("refused")
        self._listener.close()


class MailFront(Front):
    drip = b"220 mail\r\n250-"


class Proxy(Front):
    """Asks for a login, and leads only to 127.0.0.1. ``asked`` has each port."""

    def __init__(self):
        super().__init__(None)
        self.asked, self.url = [], f"http://desk:{PASSWORD}@{self.address}"

    def connect(self, front):
        head = b""
        while not head.endswith(b"\r\n\r\n") and (byte := front.recv(1)):
            head += byte
        if base64.b64encode(f"desk:{PASSWORD}".encode()) not in head:
            return front.sendall(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n")
        method, place, _ = head.split(b" ", 2)
        self.asked.append(port := int(place.split(b"127.0.0.1:")[1].split(b"/")[0]))
        with socket.create_connection(("127.0.0.1", port)) as back:
            if method == b"CONNECT":
                front.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            else:
                back.sendall(head)
            return self.relay(front, back)


def plain_login():
    """The server's side of a SASL exchange: it is sent each token, and yields each answer."""
    token = yield
    assert token.split(b"\0")[1:] == [b"risk", PASSWORD.encode()]
    yield b""


class KafkaFront(Front):
    """Answers SASL itself, as neither broker here can keep a user. It knows Kafka's own faults."""

    drip = (1 << 16).to_bytes(4, "big")

    def __init__(self, broker, context=None, mechanism="PLAIN", login=plain_login):
        """The ``broker``, a Tansu that is not started yet, will advertise the front."""
        super().__init__(broker.port, context)
        self.mechanism, self.login = mechanism, login
        broker.command[-1] = f"tcp://{self.address}"

    def relay(self, front, back):
        next(login := self.login())
        with front.makefile("rb") as asked, back.makefile("rb") as answered:
            while request := _frame(asked):
                key, version = (int.from_bytes(request[at : at + 2], "big") for at in (4, 6))
                if own := self._own(key, version, request, login):
                    own.API_VERSION = version
                    own.with_header(int.from_bytes(request[8:12], "big"))
                    front.sendall(own.encode(header=True, framed=True))
                else:
                    back.sendall(request)
                    front.sendall(self._changed(key, version, _frame(answered)))

    def _own(self, key, version, request, login):
        if key == 17:
            return SaslHandshakeResponse(error_code=0, mechanisms=[self.mechanism])
        if key == 36:
            token = SaslAuthenticateRequest.decode(request, version, True, True).auth_bytes
            try:
                assert self.fault != "login"
                return SaslAuthenticateResponse(auth_bytes=login.send(bytes(token)))
            except Exception:
                return SaslAuthenticateResponse(error_code=58, error_message="wrong credentials")
        if key == 0 and self.fault == "too large":
            topic = ProduceResponse.TopicProduceResponse
            asked = ProduceRequest.decode(request, version, True, True).topic_data
            refusal = topic.PartitionProduceResponse
            return ProduceResponse(
                responses=[
                    topic(
                        name=one.name,
                        partition_responses=[
                            refusal(index=part.index, error_code=10) for part in one.partition_data
                        ],
                    )
                    for one in asked
                ]
            )
        return None

    def _changed(self, key, version, response):
        if (key, self.fault) == (10, "no coordinator"):
            found = FindCoordinatorResponse.decode(response, version, True, True)
            for one in found, *(found.coordinators or ()):
                one.error_code = 15
        elif (key, self.fault) == (8, "coordinator moves"):
            found, self.fault = OffsetCommitResponse.decode(response, version, True, True), None
            for part in (part for topic in found.topics for part in topic.partitions):
                part.error_code = 16
        else:
            return response
        return found.encode(version, header=True, framed=True)


def _frame(stream):
    size = stream.read(4)
    return size and size + stream.read(int.from_bytes(size, "big"))


class Inbox:
    """A mail server. It gives ``refusals`` to those addresses, and ``answer`` to each mail."""

    def __init__(self, **options):
        self.mails, self.refusals, self.answer, self.password = [], {}, "250 OK", PASSWORD
        options = {"auth_require_tls": False, "authenticator": self._login} | options
        self._server = Controller(self, hostname="127.0.0.1", port=free_port(), **options)
        self.port = self._server.port

    def _login(self, server, session, envelope, mechanism, given):
        return AuthResult(success=given.password.decode() == self.password, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        if self.answer.startswith("2"):
            self.mails.append(envelope)
        return self.answer

    def got(self):
        return sorted(address for mail in self.mails for address in mail.rcpt_tos)

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *failure):
        self._server.stop()
