"""The sources that a config names: watched folders and URLs."""

import hashlib
import os
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath

from spillwatch.errors import InputError
from spillwatch.ingest.formats.unpack import origin_of
from spillwatch.ingest.options import Source
from spillwatch.ingest.parcels import Parcel, data_files
from spillwatch.ingest.text import read_bytes

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_MOST_WAITS = 10


class Collection:
    """What the sources have that is new, oldest first.

    A file is new until it has been stored with its present content. So yesterday's file, left in
    the folder, does not undo this morning's correction.
    """

    def __init__(self, sources: Mapping[str, Source], home: Path, seen: Mapping[str, str]) -> None:
        self._sources, self._home, self._seen = sources, home, seen
        self.receipts: dict[str, str] = {}  # to be stored with the values

    def __iter__(self) -> Iterator[Parcel]:
        for name, source in self._sources.items():
            fetch = self._folder if source.folder is not None else self._url
            for key, parcel in fetch(f"sources.{name}", source):
                digest = hashlib.sha256(parcel.content).hexdigest()
                if self._seen.get(key) != digest:
                    self.receipts[key] = digest
                    yield parcel

    def _folder(self, name: str, source: Source) -> Iterator[tuple[str, Parcel]]:
        folder = self._home / os.path.expanduser(source.folder or "")  # noqa: PTH111
        if not folder.is_dir():
            raise InputError(f"{name}.folder: {folder} is not a folder")
        for path in _settled(folder, source):
            origin = origin_of(str(path), path, among_others=True)
            key = ascii(f"{name}/{path.relative_to(folder).as_posix()}")
            yield key, Parcel(origin, read_bytes(path), source)

    def _url(self, name: str, source: Source) -> Iterator[tuple[str, Parcel]]:
        from spillwatch.ingest.download import download

        def filled(text: str) -> str:
            for variable in set(_VARIABLE.findall(text)) - os.environ.keys():
                raise InputError(f"{name}: the environment variable {variable} is not set")
            return _VARIABLE.sub(lambda match: os.environ[match[1]], text)

        url = source.url or ""
        headers = {key: filled(value) for key, value in source.headers.items()}
        content = download(filled(url), name, headers, source.timeout, source.retries)
        # The source's name, not the URL's last word, is the market of a file that names none.
        stem = PurePosixPath(name.removeprefix("sources.").replace("/", " "))
        yield name, Parcel(origin_of(name, stem), content, source)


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
