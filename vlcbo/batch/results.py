"""The results folder. A point appears whole or not at all, and only our own files are deleted.

Each folder that we write has a record of its files with their digests. A file that is not in it,
or that has been edited since, is the user's: it is moved aside or carried along, never removed.
"""

import hashlib
import itertools
import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import filelock

from vlcbo.batch.grid import Point
from vlcbo.batch.inputs import PRIVATE
from vlcbo.batch.task import Outcome, code_digest
from vlcbo.errors import InputError

FORMAT = 1
RECORD, FAILURE = "run.json", "failure.json"
FAILED = "failed"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _digest_of_version(path: Path, modified_ns: int, size: int) -> str:
    return _digest(path.read_bytes())


def _file_digest(path: Path) -> str:
    """Many points share an input file, so it is read again only when it has changed."""
    status = path.stat()
    return _digest_of_version(path, status.st_mtime_ns, status.st_size)


def fingerprint(point: Point) -> str:
    """Changes with the parameters, the notebook's cells, the input files or the package's code."""
    home = point.notebook.path.parent
    files = {os.path.relpath(p, home): _file_digest(p) for p in point.inputs | point.watched}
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
    return path.is_file() and not path.is_symlink() and _digest(path.read_bytes()) == digest


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in itertools.count(1))
    return next(name for name in itertools.chain([path], names) if not os.path.lexists(name))


class Results:
    """One results folder. Use it inside `locked`."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.private = root / PRIVATE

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
            print(f"Waiting for another run on {self.root} to end.", file=sys.stderr)
            lock.acquire()
        try:
            shutil.rmtree(self.private / "new", ignore_errors=True)
            self._dissolve_old()
            yield
        finally:
            lock.release()

    def is_finished(self, point: Point) -> bool:
        """Whether `point` is there, whole, from the same parameters, notebook, files and code."""
        folder = self.root / point.folder
        record = _read_record(folder / RECORD)
        return record.get("fingerprint") == fingerprint(point) and all(
            (folder / name).is_file()
            # Jupyter saves a notebook that is merely opened; a changed table would be merged.
            and (not name.endswith(".csv") or _is_ours(folder / name, digest))
            for name, digest in record["files"].items()
        )

    def files_of(self, point: Point) -> list[str]:
        """What a finished point wrote."""
        return list(_read_record(self.root / point.folder / RECORD)["files"])

    def save(self, point: Point, made_from: str, outcome: Outcome) -> None:
        """Put the point's folder in place in one rename. A failed point goes under `failed`."""
        reserved = {RECORD: f"notebook-{RECORD}", FAILURE: f"notebook-{FAILURE}"}
        files = {reserved.get(name, name): content for name, content in outcome.files.items()}
        record = {
            "format": FORMAT,
            "notebook": point.notebook.path.stem,
            "parameters": point.parameters,
            "seed": point.parameters.get("seed"),
            **outcome.facts,
            **({"error": outcome.error} if outcome.error else {}),
            "fingerprint": made_from,
            "files": {name: _digest(content) for name, content in files.items()},
        }
        files[FAILURE if outcome.error else RECORD] = json.dumps(record, indent=2).encode() + b"\n"
        staged = self.private / "new" / uuid.uuid4().hex
        for name, content in files.items():
            if ".." in Path(name).parts or Path(name).is_absolute():
                raise InputError(f"a worker returned the file {name!r}, outside its folder")
            _write(staged / name, content)

        failed = f"{FAILED}/{point.folder}"
        target = failed if outcome.error else point.folder
        for old in dict.fromkeys([target, failed]):
            if (self.root / old).exists():
                self._move(self.root / old, self.private / "old" / old)
        self._move(staged, self.root / target)
        self._dissolve_old()
        for emptied in ((self.root / failed).parent, self.root / FAILED):
            with suppress(OSError):
                emptied.rmdir()

    @staticmethod
    def _move(source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)

    def _dissolve_old(self) -> None:
        """Delete our files in replaced folders, and put the user's back where they were."""
        old = self.private / "old"
        if not old.exists():
            return
        for path in [*old.glob(f"*/*/{RECORD}"), *old.glob(f"{FAILED}/*/*/{FAILURE}")]:
            if record := _read_record(path):
                for name, digest in record["files"].items():
                    if _is_ours(path.parent / name, digest):
                        (path.parent / name).unlink()
                path.unlink()
        for path in [p for p in old.rglob("*") if p.is_symlink() or not p.is_dir()]:
            self._move(path, _free_name(self.root / path.relative_to(old)))
        shutil.rmtree(old)

    def publish(self, files: dict[str, bytes], notebooks: set[str]) -> None:
        """Write the files that stand above the points. Those of other notebooks' grids stay."""
        ledger = self.private / "published.json"
        before = _read_record(ledger).get("files", {})
        now = {name: _digest(content) for name, content in files.items()}
        for name in before.keys() - now.keys():
            if name.split("/")[0] not in notebooks:
                now[name] = before[name]
            elif _is_ours(self.root / name, before[name]):
                (self.root / name).unlink()
        for name, content in files.items():
            path = self.root / name
            if _is_ours(path, now[name]):
                continue
            if os.path.lexists(path) and not _is_ours(path, before.get(name)):
                path.rename(kept := _free_name(path))
                print(f"{path} was not written by vlcbo; it is now {kept.name}.", file=sys.stderr)
            self._replace(path, content)
        self._replace(ledger, json.dumps({"format": FORMAT, "files": now}).encode())

    def _replace(self, path: Path, content: bytes) -> None:
        _write(staged := self.private / "new" / uuid.uuid4().hex, content)
        path.parent.mkdir(parents=True, exist_ok=True)
        staged.replace(path)
