"""A watched folder, and URLs on a local server."""

import gzip
import os
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.ingest.download import download

CSV = b"Date,Close\n2020-03-11,5\n2020-03-12,6\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers.get("X-Key")))
        status, headers, body = self.server.answers.pop(0)
        if status is None:
            self.server.stopping.wait(10)
            return
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def serve(monkeypatch):
    """Start a server that gives these answers in turn; a status of None never answers."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers = []

    def serve(*answers):
        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.answers, server.requests, server.stopping = list(answers), [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        servers.append(server)
        return server

    yield serve
    for server in servers:
        server.stopping.set()
        server.shutdown()
        server.server_close()


def configure(desk, text):
    with (desk.folder / "spillwatch.toml").open("a") as file:
        file.write(text)


def test_passing_failures_are_retried_with_growing_pauses(serve):
    cut_short = 200, {"Content-Length": 1000}, CSV
    server = serve(
        (503, {}, b""), (None, {}, b""), cut_short, (429, {"Retry-After": 30}, b""), (200, {}, CSV)
    )
    pauses = []
    assert download(server.url, "feed", {}, 0.5, 4, pauses.append) == CSV
    assert pauses == [1, 2, 4, 30]


def test_lasting_failures(serve):
    server = serve((404, {}, b""), (200, {"Content-Length": 2**40}, b""), *[(500, {}, b"")] * 2)
    for message in "feed: the server answered 404", "larger than the limit":
        with pytest.raises(InputError, match=message):
            download(server.url, "feed", {}, 5, 3)
    with pytest.raises(SpillwatchError, match="gave up after 2 tries: the server answered 500"):
        download(server.url, "feed", {}, 5, 1, lambda _: None)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(SpillwatchError, match=r"gave up: .*refused"):
            download(f"http://127.0.0.1:{deaf.getsockname()[1]}", "feed", {}, 5, 0)


def test_a_key_does_not_follow_a_redirect_to_another_server(serve):
    other = serve((200, {}, CSV))
    home = serve((302, {"Location": "/next"}, b""), (302, {"Location": other.url}, b""))
    assert download(home.url, "feed", {"X-Key": "secret"}, 5, 0) == CSV
    assert (home.requests[1], other.requests) == (("/next", "secret"), [("/", None)])


def test_a_url_in_the_config(desk, serve, monkeypatch):
    server = serve(
        *[(200, {}, gzip.compress(CSV, mtime=0))] * 2, (200, {}, b"<html>"), (503, {}, b"")
    )
    configure(desk, f'[sources.DE]\nurl = "{server.url}/q?key=${{KEY}}"\nretries = 0\n')
    assert "variable KEY is not set" in desk("ingest", status=2).err
    monkeypatch.setenv("KEY", "hunter2")
    outcomes = [desk("ingest", status=status) for status in (0, 0, 2, 1)]
    assert desk.table("returns")["market"].tolist() == ["DE"]
    assert "nothing new" in outcomes[1].out
    assert "sources.DE, line 1: a web page" in outcomes[2].err
    assert server.requests[0][0] == "/q?key=hunter2"
    assert "hunter2" not in str(outcomes)


def test_update_collects_a_watched_folder_and_old_files_undo_no_correction(desk, closes):
    configure(desk, '[sources.inbox]\nfolder = "inbox"\nsettle = 0.05\n')
    assert "sources.inbox.folder" in desk("update", status=2).err
    inbox = desk.folder / "inbox"
    inbox.mkdir()
    closes.iloc[:-6].to_csv(inbox / "z-history.csv")
    os.utime(inbox / "z-history.csv", (0, 0))
    (closes.iloc[[3]] + 1).to_csv(inbox / "a-correction.csv")
    (inbox / "today.csv.part").write_text("date,M0")
    assert "Published" in desk("update").out

    (inbox / "z-history.csv").touch()
    closes.iloc[[-6]].to_csv(inbox / "today.csv")
    (inbox / "bad.csv").write_text("date,M01\n2025-12-24,oops\n")
    assert "bad.csv, line 2" in desk("update", status=2).err
    (inbox / "bad.csv").unlink()
    assert "Would store 5 new" in desk("ingest", "--dry-run").out
    printed = desk("update").out
    assert "5 new and 0 revised" in printed
    assert f"Published {closes.index[-6].date()}" in printed
    revisions = desk.table("observations").query(f"date == '{closes.index[3].date()}'")[:2]
    assert [*revisions["value"]] == pytest.approx([closes.iloc[3, 0], closes.iloc[3, 0] + 1])


def test_a_file_that_was_cut_at_a_date_gives_the_rest_and_undoes_nothing(desk, closes):
    (desk.folder / "inbox").mkdir()
    closes.iloc[:4].to_csv(desk.folder / "inbox" / "all.csv")
    configure(desk, '[sources.a]\nfolder = "inbox"\nsettle = 0\n')
    cut = ("ingest", "--until", closes.index[1].date())
    assert "10 new" in desk(*cut).out
    desk.ingest(closes.iloc[[1]] * 1.01)
    assert "nothing new" in desk(*cut).out
    assert "10 new" in desk("ingest").out
    assert desk.table("observations")["revision"].max() == 1
