"""Finding backups inside zigpy's database, Zigbee2MQTT's zip and a Home Assistant backup.

A Home Assistant backup is a tar of `backup.json` and one more tar for each part. The part
`homeassistant` has ZHA's `zigbee.db`. Zigbee2MQTT keeps `coordinator_backup.json` in that part, in
`share` or in its own, and at the top of the zip that it offers for download.

In an archive, the files that count are `zigbee*.db`, JSON files with `backup` in their name, and
the JSON files and archives at the top, except Home Assistant's part `media`. A database is read
from a copy in a private temporary folder.
"""

import contextlib
import os
import re
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from zigpy_znp_alt import archives, files
from zigpy_znp_alt.errors import FileFormatError
from zigpy_znp_alt.network.files.zigpy_database import SQLITE, table_in_use

MAX_DATABASE = 256 * 1024 * 1024
MAX_BACKUPS = 1000
# A database can gather backups for years, and only its latest ones are of interest.
MAX_ROWS = 100

_SECURE_TAR = b"SecureTar"
_LOG = "-wal"

_MANIFEST = re.compile(r"(?:^|/)(?:backup|snapshot)\.json$")
_PROTECTED = re.compile(rb'"protected"\s*:\s*(?:true|"[^"])')
_DATABASE = re.compile(r"(?:^|/)zigbee[^/]*\.db(?:-wal)?$", re.IGNORECASE)
_JSON = re.compile(r"^[^/]*\.json$|backup[^/]*\.json$", re.IGNORECASE)
# Only archives at the top are parts. Those further down are the user's own, as is all of `media`.
_PART = re.compile(r"^(?!media\.)[^/]*\.(?:tar|tar\.gz|tgz|zip)$", re.IGNORECASE)
_BACKUP_FIELD = re.compile(r'"(?:network_info|coordinator_ieee|adapterType|node_ieee)"')


class Document(NamedTuple):
    """One backup, not yet parsed."""

    place: str | None
    """Where in the file it was; None if it is the file itself."""
    content: str | dict[str, Any] | FileFormatError
    """The backup's JSON, or why a database gave none."""


def documents(file: IO[bytes], source: object, path: files.StrPath | None = None) -> list[Document]:
    """The backups in a file, or the file itself if it is no container. It is only read."""
    with contextlib.ExitStack() as stack:
        search = _Search(source, stack)
        for member in archives.members(file, source, _is_wanted):
            search.take(member)
        if path and () in search.databases:
            # While ZHA runs, and after it has crashed, its newest backups are in SQLite's log.
            log = Path(os.path.realpath(path) + _LOG)
            with contextlib.suppress(FileNotFoundError), log.open("rb") as content:
                search.copy(content, (), _LOG)
        return search.finish()


def _is_wanted(name: str) -> bool:
    return any(pattern.search(name) for pattern in (_DATABASE, _JSON, _PART))


class _Search:
    def __init__(self, source: object, stack: contextlib.ExitStack) -> None:
        self.databases: dict[tuple[str, ...], Path] = {}
        self._source = source
        self._stack = stack
        self._found: list[Document] = []
        self._size = 0
        self._encrypted = False

    def take(self, member: archives.Member) -> None:
        *outer, name = member.path or ("",)
        if member.head.startswith(_SECURE_TAR):
            self._encrypted = True
        elif member.head.startswith(SQLITE):
            self.copy(member.content, member.path)
        elif name.endswith(_LOG):
            self.copy(member.content, (*outer, name.removesuffix(_LOG)), _LOG)
        elif not member.path:
            self._add(None, files.decode_text(files.read_stream(member.content, self._source)))
        elif _JSON.search(name):
            place = "/".join(member.path)
            data = files.read_stream(member.content, f"{place} in {self._source}")
            # The first version of Home Assistant's encryption has no mark but in the manifest.
            self._encrypted |= bool(_MANIFEST.search(name) and _PROTECTED.search(data))
            text = files.decode_text(data)
            if name.endswith("coordinator_backup.json") or _BACKUP_FIELD.search(text):
                self._add(place, text)

    def copy(self, content: IO[bytes], path: tuple[str, ...], suffix: str = "") -> None:
        """SQLite gets a copy, since it writes beside a database even to read it."""
        if path not in self.databases:
            folder = self._stack.enter_context(tempfile.TemporaryDirectory())
            self.databases[path] = Path(folder, "zigbee.db")
        with Path(f"{self.databases[path]}{suffix}").open("wb") as copy:
            archives.copy_within(content, copy, f"The database in {self._source}", MAX_DATABASE)

    def _add(self, place: str | None, text: str) -> None:
        self._found.append(Document(place, text))
        self._size += len(text)
        if len(self._found) > MAX_BACKUPS or self._size > MAX_DATABASE:
            raise FileFormatError(f"{self._source} holds too many backups; unpack one of them")

    def finish(self) -> list[Document]:
        for path, copy in self.databases.items():
            name = "/".join(path)
            try:
                for number, text in _rows(copy):
                    self._add(f"row {number} of {name or 'the database'}", text)
            except (sqlite3.Error, UnicodeError) as error:
                where = f"{name} in {self._source}" if name else self._source
                damage = FileFormatError(f"{where} is a damaged database: {error}")
                self._found.append(Document(name, damage))
        if self._found:
            return self._found
        if self._encrypted:
            raise FileFormatError(
                f"{self._source} is an encrypted Home Assistant backup. Download it again from Home"
                " Assistant's Backups page, which decrypts it, or decrypt it with the key in your"
                " emergency kit"
            )
        if self.databases:
            raise FileFormatError(f"The database in {self._source} holds no network backup")
        raise FileFormatError(
            f"{self._source} is an archive with neither coordinator_backup.json nor zigbee.db in it"
        )


def _rows(path: Path) -> Iterator[tuple[int, str]]:
    """The backups in a database, each with its id."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.text_factory = files.decode_text
        if table := table_in_use(database, "network_backups"):
            columns = "id, CAST(coalesce(backup_json, '') AS TEXT)"
            query = f"SELECT {columns} FROM {table} ORDER BY id DESC LIMIT ?"
            yield from reversed(database.execute(query, [MAX_ROWS]).fetchall())
