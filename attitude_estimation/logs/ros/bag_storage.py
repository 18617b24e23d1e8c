"""The files of a bag, MCAP, SQLite or ROS 1, as topics and undecoded messages.

rosbags refuses a whole file that is cut short, or that has one topic it cannot decode. So the
records are walked here, from the start for as far as they are sound, and it only decodes them.
"""

import bz2
import contextlib
import io
import os
import shutil
import sqlite3
import struct
import sys
import tempfile
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from attitude_estimation.support.errors import InputError
from attitude_estimation.support.extras import require

MOST_UNPACKED_BYTES = 20_000_000_000
ZSTD_MARK = b"\x28\xb5\x2f\xfd"

_LARGEST_RECORD = 1_000_000_000
_MCAP_MARK, _ROS1_MARK, _SQLITE_MARK = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n", b"SQLite format 3\0"

Record = tuple[int, int, bytes]  # the topic's key, the time of recording, and the message


class Topic(NamedTuple):
    name: str
    type: str
    encoding: str  # `cdr`, `ros1`, or one that we cannot decode
    definition: str


def _zstd() -> Any:
    return require("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def unpacked(data: bytes, compression: str) -> bytes:
    """As much as there is, if it is cut short. Nothing, if it is damaged."""
    if compression in ("", "none"):
        return data
    makers = {
        "zstd": lambda: _zstd().ZstdDecompressor(),
        "lz4": lambda: require("lz4.frame").LZ4FrameDecompressor(),
        "bz2": bz2.BZ2Decompressor,
    }
    decompressor = makers[compression]() if compression in makers else None
    parts: list[bytes] = []
    with contextlib.suppress(Exception):  # each library has errors of its own
        while decompressor and not decompressor.eof and len(parts) << 22 < _LARGEST_RECORD:
            parts.append(decompressor.decompress(b"" if parts else data, 1 << 22))
            if not parts[-1]:
                break
    return b"".join(parts)


class Storage(ABC):
    def __init__(self) -> None:
        self.topics: dict[int, Topic] = {}
        self.counts: Counter[int] = Counter()
        self.is_damaged = False

    @abstractmethod
    def records(self, keys: Collection[int]) -> Iterator[Record]: ...


class _Sequential(Storage):
    """Records, some packed into chunks, with an index at the end if the recorder got that far."""

    def __init__(self, file: IO[bytes], start: int) -> None:
        super().__init__()
        self._file, self._start, self._size = file, start, file.seek(0, io.SEEK_END)
        if start < (index := self._index_offset()) < self._size:
            list(self._from(index))
        else:
            self.is_damaged = self._needs_index()
        if self.is_damaged or not (self.topics and self.counts):
            self.counts = Counter(record[0] for record in self._from(start))

    def records(self, keys: Collection[int]) -> Iterator[Record]:
        return (record for record in self._from(self._start) if record[0] in keys)

    def _from(self, offset: int) -> Iterator[Record]:
        self._file.seek(offset)
        return self._guarded(self._file)

    def _guarded(self, file: IO[bytes]) -> Iterator[Record]:
        try:
            yield from self._walk(file)
        except (struct.error, KeyError, ValueError, EOFError) as error:
            if isinstance(error, InputError):
                raise
            self.is_damaged = True

    def _take(self, file: IO[bytes], size: int, *, is_chunk: bool = False) -> bytes:
        data = file.read(min(size, _LARGEST_RECORD, self._size if file is self._file else size))
        if len(data) < size:
            self.is_damaged = True
            if not is_chunk:
                raise EOFError
        return data

    def _needs_index(self) -> bool:
        return True

    @abstractmethod
    def _index_offset(self) -> int: ...

    @abstractmethod
    def _walk(self, file: IO[bytes]) -> Iterator[Record]: ...


def _sized(file: IO[bytes]) -> bytes:
    return file.read(struct.unpack("<I", file.read(4))[0])


def _text(data: bytes) -> str:
    return data.decode(errors="replace")


class _Mcap(_Sequential):
    _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS = 2, 3, 4, 5, 6, 11

    def __init__(self, file: IO[bytes]) -> None:
        self._schemas: dict[int, tuple[str, str]] = {}
        super().__init__(file, len(_MCAP_MARK))

    def _tail(self) -> bytes:
        self._file.seek(max(self._size - 28, 0))
        return self._file.read()

    def _needs_index(self) -> bool:
        return self._size < 45 or not self._tail().endswith(_MCAP_MARK)

    def _index_offset(self) -> int:
        return 0 if self._needs_index() else int.from_bytes(self._tail()[:8], "little")

    def _walk(self, file: IO[bytes]) -> Iterator[Record]:
        while head := file.read(9):
            kind, size = struct.unpack("<BQ", head)
            if kind == self._FOOTER:
                return
            if kind == 0:  # space that was never written
                raise EOFError
            data = self._take(file, size, is_chunk=kind == self._CHUNK)
            if kind == self._MESSAGE:
                key, _, received_ns = struct.unpack_from("<HIq", data)
                yield key, received_ns, data[22:]
            elif kind == self._CHUNK and file is self._file:
                yield from self._chunk(io.BytesIO(data))
            else:
                self._describe(kind, io.BytesIO(data))

    def _chunk(self, record: IO[bytes]) -> Iterator[Record]:
        _, _, size, checksum = struct.unpack("<QQQI", record.read(28))
        compression, packed_size = _text(_sized(record)), struct.unpack("<Q", record.read(8))[0]
        data = unpacked(packed := record.read(), compression)
        is_cut = len(packed) < packed_size
        if is_cut or (len(data) == size and checksum in (0, zlib.crc32(data))):
            yield from self._guarded(io.BytesIO(data))
        else:
            self.is_damaged = True

    def _describe(self, kind: int, record: IO[bytes]) -> None:
        if kind == self._SCHEMA:
            (key,) = struct.unpack("<H", record.read(2))
            name, _, definition = (_text(_sized(record)) for _ in range(3))
            self._schemas[key] = name, definition
        elif kind == self._CHANNEL:
            key, schema = struct.unpack("<HH", record.read(4))
            name, encoding = (_text(_sized(record)) for _ in range(2))
            type_name, definition = self._schemas.get(schema, ("unknown type", ""))
            self.topics[key] = Topic(name, type_name, encoding, definition)
        elif kind == self._STATISTICS:
            record.seek(42)
            self.counts = Counter(dict(struct.iter_unpack("<HQ", _sized(record))))


class _Ros1(_Sequential):
    _MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\5", b"\6", b"\7"

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, len(_ROS1_MARK))

    @staticmethod
    def _fields(data: bytes) -> dict[bytes, bytes]:
        fields, file = {}, io.BytesIO(data)
        while file.tell() < len(data):
            name, _, value = _sized(file).partition(b"=")
            fields[name] = value
        return fields

    def _index_offset(self) -> int:
        self._file.seek(self._start)
        position = self._file.read(200).partition(b"index_pos=")[2][:8]
        return int.from_bytes(position, "little")

    def _walk(self, file: IO[bytes]) -> Iterator[Record]:
        while head := file.read(4):
            fields = self._fields(self._take(file, *struct.unpack("<I", head)))
            kind, key = fields[b"op"], int.from_bytes(fields.get(b"conn", b""), "little")
            (size,) = struct.unpack("<I", file.read(4))
            data = self._take(file, size, is_chunk=kind == self._CHUNK)
            if kind == self._MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                yield key, seconds * 10**9 + nanoseconds, data
            elif kind == self._CHUNK and file is self._file:
                data = unpacked(data, _text(fields[b"compression"]))
                self.is_damaged |= len(data) != int.from_bytes(fields[b"size"], "little")
                yield from self._guarded(io.BytesIO(data))
            elif kind == self._CONNECTION:
                more = self._fields(data)
                type_name, definition = _text(more[b"type"]), _text(more[b"message_definition"])
                self.topics[key] = Topic(_text(fields[b"topic"]), type_name, "ros1", definition)
            elif kind == self._CHUNK_INFO:
                self.counts.update(dict(struct.iter_unpack("<II", data)))


class _Sqlite(Storage):
    def __init__(self, database: sqlite3.Connection) -> None:
        super().__init__()
        self._database = database
        database.text_factory = _text
        database.execute("PRAGMA writable_schema=ON")  # or it refuses a file that is cut short
        definitions = {}
        with contextlib.suppress(sqlite3.Error):  # there are none before ROS 2 Iron
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
        for key, *words in topics:
            name, type_name, encoding = map(str, words)
            self.topics[key] = Topic(name, type_name, encoding, str(definitions.get(words[1], "")))
        self.counts.update(key for (key,) in self._rows("topic_id FROM messages"))

    def _rows(self, query: str) -> Iterator[Any]:
        try:
            yield from self._database.execute(f"SELECT {query} ORDER BY id")
        except sqlite3.DatabaseError:
            self.is_damaged = True

    def records(self, keys: Collection[int]) -> Iterator[Record]:
        chosen = ", ".join(str(key) for key in keys if isinstance(key, int))
        for row in self._rows(
            f"topic_id, timestamp, data FROM messages WHERE topic_id IN ({chosen})"
        ):
            if isinstance(row[1], int) and isinstance(row[2], bytes):
                yield row
            else:
                self.is_damaged = True


def _unpack_file(path: Path, copy: Path) -> None:
    zstd = _zstd()
    up_to_damage = contextlib.suppress(EOFError, zstd.ZstdError)  # the copy will show it
    with zstd.open(path) as packed, copy.open("wb") as file, up_to_damage:
        while data := packed.read1(1 << 20):
            if file.tell() > MOST_UNPACKED_BYTES:
                limit = f"{MOST_UNPACKED_BYTES / 1e9:g} GB"
                raise InputError(f"{path}: unpacks to over {limit}; unpack it with `zstd -d`")
            file.write(data)


def open_storage(path: Path, stack: contextlib.ExitStack) -> Storage:
    """It stays open as long as `stack`. The user's files are never written to."""

    def scratch() -> Path:
        return Path(stack.enter_context(tempfile.TemporaryDirectory()), "bag")

    try:
        source, file = path, stack.enter_context(path.open("rb"))
        if (head := file.read(16)).startswith(ZSTD_MARK):
            _unpack_file(path, source := scratch())
            head = (file := stack.enter_context(source.open("rb"))).read(16)
        if head.startswith(_MCAP_MARK):
            return _Mcap(file)
        if head.startswith(_ROS1_MARK):
            return _Ros1(file)
        if head != _SQLITE_MARK:
            raise sqlite3.DatabaseError("it is neither MCAP, SQLite nor a ROS 1 bag")
        address, journal = f"{source.resolve().as_uri()}?immutable=1", Path(f"{path}-wal")
        size, page = source.stat().st_size, max(int.from_bytes(file.read(2), "big"), 512)
        if journal.is_file() or size % page:
            shutil.copyfile(source, source := scratch())
            os.truncate(source, size - size % page)  # or the page's rest would be read as zeros
            if journal.is_file():  # a killed recorder's last messages
                shutil.copyfile(journal, f"{source}-wal")
            address = source.as_uri()
        return _Sqlite(stack.enter_context(contextlib.closing(sqlite3.connect(address, uri=True))))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not a readable bag ({error!s:.100}); copy it again") from None
