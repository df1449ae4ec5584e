"""The sources that a config names: watched folders and URLs."""

import hashlib
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from spillwatch.errors import InputError
from spillwatch.ingest.files import InputFile, data_files
from spillwatch.ingest.formats.unpack import origin_of
from spillwatch.ingest.options import Source
from spillwatch.ingest.text import read_bytes
from spillwatch.network import Network
from spillwatch.secrets import Secrets

_MOST_WAITS = 10


class Collected(NamedTuple):
    """A file, and what the store remembers it by."""

    key: str
    digest: str
    file: InputFile
    after: date | None  # its earlier dates are stored already

    def receipt(self, cut: date | None) -> str:
        """For when it is stored: whole, or up to the date at which it was ``cut``."""
        return f"{self.digest} {cut}" if cut else self.digest


class Collection:
    """What the sources have that is new, oldest first.

    A file is new until it has been stored with its present content. So yesterday's file, left in
    the folder, does not undo this morning's correction.
    """

    def __init__(
        self,
        sources: Mapping[str, Source],
        home: Path,
        seen: Mapping[str, str],
        until: date | None,
        network: Network,
    ) -> None:
        self._network = network
        self._sources, self._home, self._seen, self._until = sources, home, seen, until

    def __iter__(self) -> Iterator[Collected]:
        for name, source in self._sources.items():
            fetch = self._folder if source.folder is not None else self._url
            for key, file in fetch(f"sources.{name}", source):
                digest = hashlib.sha256(file.content).hexdigest()
                stored, _, cut = self._seen.get(key, "").partition(" ")
                if stored != digest:
                    yield Collected(key, digest, file, None)
                elif cut and date.fromisoformat(cut) < (self._until or date.max):
                    yield Collected(key, digest, file, date.fromisoformat(cut))

    def _folder(self, name: str, source: Source) -> Iterator[tuple[str, InputFile]]:
        folder = self._home / os.path.expanduser(source.folder or "")  # noqa: PTH111
        if not folder.is_dir():
            raise InputError(f"{name}.folder: {folder} is not a folder")
        for path in _settled(folder, source):
            origin = origin_of(str(path), path, among_others=True)
            key = ascii(f"{name}/{path.relative_to(folder).as_posix()}")
            yield key, InputFile(origin, read_bytes(path), source)

    def _url(self, name: str, source: Source) -> Iterator[tuple[str, InputFile]]:
        from spillwatch.ingest.download import download

        secrets = Secrets(self._home)
        url = secrets.fill(source.url or "", name)
        headers = {key: secrets.fill(value, name) for key, value in source.headers.items()}
        content = download(
            url, name, headers, source.timeout, source.retries, network=self._network
        )
        # The source's name, not the URL's last word, is the market of a file that names none.
        stem = PurePosixPath(name.removeprefix("sources.").replace("/", " "))
        yield name, InputFile(origin_of(name, stem), content, source)


def _settled(folder: Path, source: Source) -> Sequence[Path]:
    """The files by age, once none has been written to for ``source.settle`` seconds."""
    before = None
    for _ in range(_MOST_WAITS):
        paths = [path for path in data_files(folder) if path.match(source.pattern)]
        try:
            state = {
                path: (stat.st_mtime, stat.st_size) for path in paths for stat in [path.stat()]
            }
        except FileNotFoundError:  # renamed just now
            continue
        young = [path for path in paths if time.time() - state[path][0] < source.settle]
        if not young or state == before:
            return sorted(paths, key=lambda path: state[path][0])
        before = state
        time.sleep(source.settle)
    raise InputError(f"{folder}: files are still being written; try again when they are whole")
