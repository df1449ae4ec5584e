"""Whether a database's files are whole, from their bytes.

DuckDB checks a block only when a query needs it, so it writes on to a file that is cut in half. And
it takes a log with a flaw in its frame for one that a crash has torn, and drops its commits.

The file has three headers, and then blocks of one size. Each begins with a checksum of its rest.
Of the second and third header, the later one says how many blocks there are and where the list of
free ones is. A free block may hold anything, or lie past the file's end.
"""

import errno
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

_HEADER = 4096  # bytes
_LATEST_FORMAT = 69  # that of `database.STORAGE_VERSION`; a later one is left to DuckDB
_PARTS = 64  # of a block of metadata
_FACTOR, _START = np.uint64(0xBF58476D1CE4E5B9), 5381  # of the checksum
_LOG_START = b"d\0be\0\2"
# And then the database's id and its count of checkpoints, in numbers of varying length.
_LOG_HEADER = re.compile(
    _LOG_START + rb"(f\0\x10([\x80-\xff]?[\0-\x7f]){16}g\0[\x80-\xff]*[\0-\x7f])?\xff\xff"
)
_LONGEST_LOG_HEADER = 64  # bytes
_COMMIT = b"\xe7\xfe}r/\xed=^d\0d\xff\xff"  # the log's entry, after its length


class _Flaw(Exception):
    pass


def log_of(path: Path) -> Path:
    """The write-ahead log. It outlasts a transaction only after a kill, or on a full disk."""
    return path.with_name(f"{path.name}.wal")


def flaw(path: Path) -> str | None:
    """What is wrong, if anything. A writer at work can look like a flaw.

    It opens the file, and closing that drops any lock that this process has on it.
    """
    try:
        with path.open("rb") as file:
            if _check_blocks(file):
                _check_log(log_of(path).read_bytes())
    except _Flaw as found:
        return str(found)
    except OSError as error:  # such as that there is no log; DuckDB reports what else matters
        return "the disk cannot read it" if error.errno == errno.EIO else None
    return None


def _check_blocks(file: BinaryIO) -> bool:
    """Say if the format is known."""
    if (start := file.read(12))[8:] != b"DUCK":
        raise _Flaw("it does not begin as a database does" if start else "it is empty")
    headers = [_words(file, number * _HEADER, _HEADER)[:7].tolist() for number in range(3)]
    _, _, free_list, count, size, _, version = max(headers[1:])
    if version > _LATEST_FORMAT:
        return False
    listed = _chain(file, free_list, size)
    free = set(islice(listed, next(listed, 0)))
    for number in range(count):
        if number not in free:
            _words(file, 3 * _HEADER + number * size, size)
    return True


def _words(file: BinaryIO, at: int, size: int) -> NDArray[np.uint64]:
    """A header or a block, without its checksum."""
    file.seek(at)
    if len(content := file.read(size)) < size:
        raise _Flaw("it is cut short")
    words = np.frombuffer(content, "<u8")
    if np.bitwise_xor.reduce(words[1:] * _FACTOR, initial=_START) != words[0]:
        raise _Flaw(f"the block at byte {at:,} fails its checksum")
    return words[1:]


def _chain(file: BinaryIO, pointer: int, size: int) -> Iterator[int]:
    """A list in the metadata. A pointer names a part and a block; a part begins with the next."""
    length = (size // 8 - 1) // _PARTS
    while pointer != 2**64 - 1:
        part, block = divmod(pointer, 2**56)
        words = _words(file, 3 * _HEADER + block * size, size)
        pointer, *rest = words[part * length : (part + 1) * length].tolist()
        yield from rest


def _check_log(log: bytes) -> None:
    """A crash can tear its end, but not before a commit. DuckDB checks what an entry holds."""
    if header := _LOG_HEADER.match(log):
        at = header.end()
        while at + 16 < len(log) and 0 < (size := _length(log, at)) <= len(log) - at - 16:
            at += 16 + size
        is_whole = _COMMIT not in log[at:]
    else:
        is_begun = len(log) < _LONGEST_LOG_HEADER and _LOG_START.startswith(log[: len(_LOG_START)])
        is_whole = is_begun or not log.strip(b"\0")
    if not is_whole:
        raise _Flaw("its log, the .wal file beside it, is garbled")


def _length(log: bytes, at: int) -> int:
    return int.from_bytes(log[at : at + 8], "little")
