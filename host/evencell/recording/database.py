"""The recording's tables and version, and opening the file without harming one that is something else."""

import contextlib
import os
import sqlite3
from pathlib import Path
from secrets import token_hex

from evencell.errors import InputError

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"EvCl")
_SQLITE_MAGIC = b"SQLite format 3\0"
_APPLICATION_ID_AT = 68  # in SQLite's file header
_TABLES = {"descriptions", "blocks", "frames", "events"}

_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
BEGIN;
CREATE TABLE descriptions (id INTEGER PRIMARY KEY, serial TEXT, port TEXT, since_ms INTEGER, json TEXT);
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY, serial TEXT, description INTEGER, first_ms INTEGER, last_ms INTEGER,
    count INTEGER, faults TEXT, summary BLOB
);
CREATE INDEX blocks_by_time ON blocks (serial, last_ms);
CREATE TABLE frames (block INTEGER PRIMARY KEY, data BLOB);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, utc_ms INTEGER, kind TEXT, message TEXT, serial TEXT, port TEXT, details TEXT
);
CREATE INDEX events_by_time ON events (utc_ms);
COMMIT;
"""


def is_recording(path: str | Path) -> bool:
    """By its first bytes. Not for a file that this process has open: closing it drops SQLite's locks."""
    try:
        if not Path(path).is_file():
            return False
        with open(path, "rb") as file:
            header = file.read(_APPLICATION_ID_AT + 4)
    except OSError:
        return False
    return header.startswith(_SQLITE_MAGIC) and int.from_bytes(header[_APPLICATION_ID_AT:]) == _APPLICATION_ID


def open_for_writing(path: Path) -> sqlite3.Connection:
    try:
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            _create(path)
        database = _open(path, "mode=rw")
        database.execute("PRAGMA journal_mode = WAL")  # readers never hold up the writer
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA wal_autocheckpoint = 250")
    except (OSError, sqlite3.Error, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot record to {path} ({reason}); choose another file or free some space."
        ) from error
    return database


def open_for_reading(path: Path) -> sqlite3.Connection:
    if not path.exists():
        raise InputError(f"There is no file {path}; `evencell monitor --record FILE` makes a recording.")
    try:
        try:
            # Writable if it may be, so that SQLite can tidy up after a writer that was killed.
            database = _open(path, "mode=rw")
        except sqlite3.OperationalError:
            # On a full or read-only disk there is no room for the shared index of the write-ahead log.
            has_log = Path(f"{path}-wal").exists()
            database = _open(path, "mode=rw" if has_log else "immutable=1", "EXCLUSIVE")
        database.execute("PRAGMA query_only = ON")
    except (sqlite3.Error, UnicodeError) as error:
        raise InputError(
            f"Cannot read {path} ({error}); check that it is a whole, readable recording."
        ) from error
    return database


def _create(path: Path) -> None:
    """Under another name first, so that a kill leaves either no file or a recording."""
    path = path.resolve()
    partial = path.with_name(f".evencell-{token_hex(4)}.part")
    try:
        partial.touch()
        with contextlib.closing(sqlite3.connect(partial)) as database:
            database.executescript(_SCHEMA)
        if not path.exists() or not path.stat().st_size:
            os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _open(path: Path, mode: str, locking: str = "NORMAL") -> sqlite3.Connection:
    foreign = InputError(f"{path} is not an evencell recording; choose another file.")
    if not path.is_file():
        raise foreign
    uri = f"{path.resolve().as_uri()}?{mode}"
    database = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    try:
        database.execute(f"PRAGMA locking_mode = {locking}")
        database.execute("PRAGMA trusted_schema = OFF")
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise foreign
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) != VERSION:
            raise InputError(
                f"{path} has format {version}, and this evencell knows {VERSION}; upgrade evencell."
            )
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        if not {name for (name,) in tables} >= _TABLES:
            raise foreign
    except BaseException as error:
        database.close()
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
            raise foreign from error
        raise
    return database
