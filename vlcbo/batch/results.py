"""The results folder. A point appears whole or not at all, and only our own files are deleted.

Each folder that we write has a record of its files with their digests. A file that is not in it,
or that has been edited since, is the user's: it is moved aside or carried along, never removed.
A point that cannot take its place, as when a spreadsheet holds the old table, waits in `ready`.
"""

from __future__ import annotations

import errno
import hashlib
import itertools
import json
import os
import posixpath
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import filelock

from vlcbo.batch.console import say
from vlcbo.batch.grid import Point
from vlcbo.batch.inputs import PRIVATE, relative
from vlcbo.batch.task import Outcome, code_digest
from vlcbo.errors import InputError

FORMAT = 1
RECORD, FAILURE = "run.json", "failure.json"
FAILED = "failed"
FIGURES = "figures"
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT)  # the disk is full, or the user's quota is


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _digest_of_version(path: Path, modified_ns: int, size: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _file_digest(path: Path) -> str:
    """Many points share an input file, so it is read again only when it has changed."""
    status = path.stat()
    return _digest_of_version(path, status.st_mtime_ns, status.st_size)


def fingerprint(point: Point) -> str:
    """Changes with the parameters, the notebook's cells, the input files or the package's code."""
    files = {relative(place, point.home): _file_digest(p) for p, place in point.inputs.items()}
    files |= {path.as_posix(): _file_digest(path) for path in point.watched}
    cells = point.notebook.sources("code"), point.notebook.sources("markdown")
    return _digest(
        json.dumps([point.injected, cells, files, code_digest()], sort_keys=True).encode()
    )


def _read_record(path: Path) -> dict[str, Any]:
    """A record of ours, or nothing if the file is missing or is something else."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        return {}
    if record["format"] > FORMAT:
        raise InputError(
            f"{path} has format {record['format']}, and this vlcbo reads up to {FORMAT}; upgrade "
            "it, or choose another folder with --out"
        )
    return record if isinstance(record.get("files"), dict) else {}


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # on disk before the rename that announces it


def _is_ours(path: Path, digest: str | None) -> bool:
    with suppress(OSError):
        return path.is_file() and not path.is_symlink() and _digest(path.read_bytes()) == digest
    return False


def _locked_files(folder: Path) -> str:
    """The files of `folder` that cannot be written, or else the folder. Windows names only that."""
    names = []
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        try:
            path.open("r+b").close()
        except OSError:
            names.append(str(path))
    return ", ".join(names) or str(folder)


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in itertools.count(1))
    return next(name for name in itertools.chain([path], names) if not os.path.lexists(name))


def _neighbour(name: str) -> str:
    """Where a published file goes while its own name is held: `NAME.new.EXT`."""
    return ".new".join(posixpath.splitext(name))


def _move_aside(path: Path) -> None:
    path.rename(kept := _free_name(path))
    say(f"{path} was not written by vlcbo; it is now {kept.name}.")


class Results:
    """One results folder. Use it inside `locked`."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.private = root / PRIVATE
        self.ready = self.private / "ready"
        self.outdated: list[str] = []  # a message for each file that could not be replaced
        self.attempts: dict[str, str] = {}  # by folder: where this run kept a point that failed
        self.manifest = self.private / "published.json"
        self.published: dict[str, str] = {}  # by name: where the latest `publish` put a file

    def _warn_outdated(self, path: Path | str, error: OSError, remedy: str) -> None:
        message = f"{path} cannot be replaced ({error.strerror}); {remedy}."
        if error.errno in _NO_SPACE:  # one message for all the files
            message = (
                f"Not all files in {self.root} can be written ({error.strerror}); "
                "free some space and run again."
            )
        if message not in self.outdated:
            self.outdated.append(message)
            say(message)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Wait for any other run on this folder, then finish what an interrupted one left."""
        try:
            self.private.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.root} cannot hold results: {error.strerror}") from None
        lock = filelock.FileLock(self.private / "lock")
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            say(f"Waiting for another run on {self.root} to end.")
            lock.acquire()
        try:
            shutil.rmtree(self.private / "new", ignore_errors=True)
            for old in self.private.glob("old*"):
                self._discard(old)
            for record in list(self.ready.glob(f"*/*/{RECORD}")):
                self._place(record.parent, record.parent.relative_to(self.ready).as_posix())
            yield
        finally:
            lock.release()

    def folder_of(self, point: Point) -> Path:
        """Where the latest results of `point` are."""
        waiting = self.ready / point.folder
        return waiting if (waiting / RECORD).exists() else self.root / point.folder

    def is_finished(self, point: Point) -> bool:
        """Whether `point` is there, whole, from the same parameters, notebook, files and code."""
        folder = self.folder_of(point)
        record = _read_record(folder / RECORD)
        return record.get("fingerprint") == fingerprint(point) and all(
            (folder / name).is_file()
            # Jupyter saves a notebook that is merely opened; a changed table would be merged.
            and (not name.endswith(".csv") or _is_ours(folder / name, digest))
            for name, digest in record["files"].items()
        )

    def record_of(self, point: Point) -> dict[str, Any]:
        """A finished point's `run.json`."""
        return _read_record(self.folder_of(point) / RECORD)

    def save(self, point: Point, inputs_digest: str, outcome: Outcome) -> str:
        """Put the point's folder in place in one rename, a failed one under `failed`.

        Returns the point's error, which may be that one of its files cannot be written here.
        """
        staged = self.private / "new" / uuid.uuid4().hex[:8]
        error, digests = outcome.error, {}
        for name, content in outcome.files.items():
            if ".." in Path(name).parts or Path(name).anchor:
                raise InputError(f"a worker returned the file {name!r}, outside its folder")
            name = f"notebook-{name}" if name in (RECORD, FAILURE) else name
            try:
                _write(staged / name, content)
                digests[name] = _digest(content)
            except (OSError, UnicodeError) as problem:
                error = error or f"its file {name} cannot be written here: {problem}"
        record = {
            "format": FORMAT,
            "notebook": point.notebook.path.stem,
            "parameters": point.parameters,
            "seed": point.parameters.get("seed"),
            **outcome.facts,
            **({"error": error} if error else {}),
            "fingerprint": inputs_digest,
            "files": digests,
        }
        _write(
            staged / (FAILURE if error else RECORD), f"{json.dumps(record, indent=2)}\n".encode()
        )
        failed, waiting = f"{FAILED}/{point.folder}", self.ready / point.folder
        if error:
            kept = self._place(staged, failed)
            self.attempts[point.folder] = kept.relative_to(self.root).as_posix()
            return error
        self._swap(staged, waiting, point.folder)
        self._place(waiting, point.folder)
        try:
            self._swap(None, self.root / failed, failed)
        except OSError as problem:
            held = _locked_files(self.root / failed)
            say(f"{held}, of an earlier failure, cannot be removed: {problem.strerror}.")
        return ""

    def _place(self, source: Path, folder: str) -> Path:
        """Move `source` to `folder`, or say why not. Returns where it is then."""
        try:
            self._swap(source, target := self.root / folder, folder)
        except OSError as error:
            remedy = f"the new results are in {source}, and the next run puts them in place"
            if source.parent.name == "new":
                remedy = f"this attempt is in {source} until the next run"
            self._warn_outdated(_locked_files(target), error, remedy)
            return source
        return target

    def _swap(self, source: Path | None, target: Path, folder: str) -> None:
        """Put `source`, or nothing, at `target`. The user's files in that go to `folder`."""
        old = self.private / f"old-{uuid.uuid4().hex[:8]}"
        if target.exists():
            os.renames(target, old / folder)  # also removes the folders that this leaves empty
        if source:
            os.renames(source, target)
        self._discard(old)

    def _discard(self, old: Path) -> None:
        """Delete our files in a replaced folder, and put the user's back where they were."""
        ours = []
        for path in [*old.glob(f"*/*/{RECORD}"), *old.glob(f"{FAILED}/*/*/{FAILURE}")]:
            if record := _read_record(path):
                files = record["files"]
                ours += [path.parent / n for n in files if _is_ours(path.parent / n, files[n])]
                ours.append(path)  # last, so that what stays behind is still known as ours
        users = {path for path in old.rglob("*") if path.is_symlink() or not path.is_dir()}
        stuck = False
        for path in [*sorted(users - set(ours)), *ours]:
            try:
                if path not in ours:
                    os.renames(path, _free_name(self.root / path.relative_to(old)))
                elif not (stuck and path.name in (RECORD, FAILURE)):
                    path.unlink()
            except OSError as error:
                stuck = True
                say(f"{path} cannot be removed ({error.strerror}); the next run tries again.")
        if not stuck:
            shutil.rmtree(old, ignore_errors=True)

    def publish(self, files: dict[str, bytes], notebooks: set[str]) -> None:
        """Write the report with its tables and figures, and remove what is left of the last one.

        `files` are by their paths in the results folder. The tables and sweeps in the folder of a
        notebook that is not among `notebooks` are another grid's, and stay.
        """
        record = _read_record(self.manifest)
        known = self._published_digests(record)
        # Folders such as `figures`, which belong to the report and to no one notebook.
        shared = {name.split("/")[0] for name in files if "/" in name}
        shared = shared.union(record.get("shared", [])) - notebooks
        earlier = {n for n in known if "/" not in n or n.split("/")[0] in notebooks | shared}
        record = {"format": FORMAT, "files": known, "shared": sorted(shared)}

        # The plan is recorded first, so that a run that is killed leaves no file unknown.
        planned = {name: _digest(content) for name, content in files.items()}
        with suppress(OSError):  # a lasting fault is reported below
            self._replace(self.manifest, json.dumps(record | {"planned": planned}).encode())

        self.published = {}
        for name, content in files.items():
            self._publish_file(name, content, known)
        current = {*files, *self.published.values()}
        for name in sorted(earlier - current):
            try:
                if _is_ours(self.root / name, known[name]):
                    self._remove(name)
                del known[name]
            except OSError as error:
                say(f"{self.root / name} is out of date, and cannot be removed: {error.strerror}.")
        try:
            self._replace(self.manifest, json.dumps(record).encode())
        except OSError as error:
            self._warn_outdated(self.manifest, error, "the next run may keep a copy of each table")

    def _published_digests(self, record: dict[str, Any]) -> dict[str, str]:
        """The files in a manifest, with those of its plan that an interrupted run did write."""
        known: dict[str, str] = record.get("files", {})
        for name, digest in record.get("planned", {}).items():
            for place in (name, _neighbour(name)):
                if _is_ours(self.root / place, digest):
                    known[place] = digest
        return known

    def _publish_file(self, name: str, content: bytes, known: dict[str, str]) -> None:
        """Write one file under its own name, or else as its neighbour, or say why not."""
        try:
            self._put(name, content, known)
            self.published[name] = name
        except OSError as error:
            is_held = isinstance(error, PermissionError)
            remedy = "close it and run again" if is_held else "correct that and run again"
            with suppress(OSError):
                self._put(_neighbour(name), content, known)
                self.published[name] = _neighbour(name)
                remedy = f"the new one is {self.root / _neighbour(name)} until the next run"
            self._warn_outdated(self.root / name, error, remedy)

    def _put(self, name: str, content: bytes, known: dict[str, str]) -> None:
        """Write a file and add it to `known`. What the user has in its way is moved aside."""
        path = self.root / name
        digest = _digest(content)
        if not _is_ours(path, digest):
            for folder in (self.root / parent for parent in Path(name).parents):
                if os.path.lexists(folder) and not folder.is_dir():
                    _move_aside(folder)
            if os.path.lexists(path) and not _is_ours(path, known.get(name)):
                _move_aside(path)
            self._replace(path, content)
        known[name] = digest

    def _remove(self, name: str) -> None:
        """Delete a published file, and the folders that this leaves empty."""
        (self.root / name).unlink()
        with suppress(OSError):
            for folder in Path(name).parents[:-1]:
                (self.root / folder).rmdir()

    def _replace(self, path: Path, content: bytes) -> None:
        staged = self.private / "new" / uuid.uuid4().hex
        try:
            _write(staged, content)
            path.parent.mkdir(parents=True, exist_ok=True)
            staged.replace(path)
        finally:
            staged.unlink(missing_ok=True)  # on a full disk, it would take the last space
