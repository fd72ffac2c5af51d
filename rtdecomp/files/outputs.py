"""Results appear whole or not at all, and never in place of an input."""

import itertools
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rtdecomp.errors import RtdecompError

StrPath = str | os.PathLike[str]


def refuse_overwriting(outputs: Iterable[StrPath | None], inputs: Iterable[StrPath | None]) -> None:
    """Refuse an output that is also an input, under any name, or that is named twice."""

    def identity(path: StrPath) -> object:
        try:
            status = Path(path).stat()
        except OSError:
            return os.path.realpath(path)
        return status.st_dev, status.st_ino

    read = {identity(path) for path in inputs if path}
    written = set()
    for path in filter(None, outputs):
        if (key := identity(path)) in read:
            raise RtdecompError(f"{path} is also an input; choose another name for the output")
        if key in written:
            raise RtdecompError(f"{path} is named for two outputs")
        written.add(key)


def is_windows_device(name: str) -> bool:
    """Windows keeps these names for devices, whatever follows a dot."""
    return bool(re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name, re.IGNORECASE))


def numbered(path: Path) -> Iterator[Path]:
    """`take.wav`, and then `take-2.wav` and so on."""
    return (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in itertools.count(1))


@contextmanager
def draft_beside(path: Path) -> Iterator[Path]:
    """A temporary name in the folder of `path`. Folders made for it go again if the work fails."""
    missing = [folder for folder in path.parents if not folder.exists()]
    draft = path.with_name(f".rtdecomp-{secrets.token_hex(4)}{path.suffix}")
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.touch()
            draft.unlink()
        except OSError as error:
            raise RtdecompError(f"cannot write {path}: {error.strerror}") from None
        yield draft
    finally:
        with suppress(OSError):
            shutil.rmtree(draft) if draft.is_dir() else draft.unlink(missing_ok=True)
            for folder in missing:
                folder.rmdir()


def _file_target(path: StrPath) -> Path:
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise RtdecompError(f"cannot write {path}: it is {'a folder' if target.is_dir() else 'not a file'}")
    return target


def check_writable(path: StrPath) -> None:
    """Refuse now what `staged` would refuse later."""
    with draft_beside(_file_target(path)):
        pass


@contextmanager
def staged(path: StrPath) -> Iterator[Path]:
    """Yields a temporary name with the same extension, which replaces `path` if nothing is raised."""
    target = _file_target(path)
    with draft_beside(target.with_name(Path(path).name)) as draft:
        try:
            yield draft
        except RtdecompError as error:
            raise RtdecompError(str(error).replace(str(draft), str(path))) from None
        draft.replace(target)


@contextmanager
def staged_folder(
    path: StrPath, *, replaces: Sequence[str] = (), inputs: Iterable[StrPath] = ()
) -> Iterator[Path]:
    """Yields an empty folder, whose files move into `path` if nothing is raised.

    Files of an earlier result that match the globs in `replaces` are removed, with the folders that
    this empties. Other files stay.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_dir():
        raise RtdecompError(f"cannot write into {path}: it is not a folder")
    inputs = list(inputs)
    stale = {old for pattern in replaces for old in target.glob(pattern) if old.is_file()}
    refuse_overwriting(stale, inputs)
    with draft_beside(target / "draft") as draft:
        draft.mkdir()
        yield draft
        moves = {new: target / new.relative_to(draft) for new in draft.rglob("*") if new.is_file()}
        refuse_overwriting(moves.values(), inputs)
        for new, place in moves.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            new.replace(place)
        for old in stale - set(moves.values()):
            old.unlink()
            with suppress(OSError):  # the first folder that still holds something
                for folder in old.relative_to(target).parents[:-1]:
                    (target / folder).rmdir()


def output_paths(inputs: Sequence[Path], written: StrPath, suffix: str) -> list[Path]:
    """Where each input's result goes. Several inputs go into a folder, under stems that never collide.

    So does one, if the output is a folder or ends in a slash.
    """
    output = Path(written)
    if len(inputs) == 1 and not output.is_dir() and not os.fspath(written).endswith(("/", os.sep)):
        return [output]
    if output.exists() and not output.is_dir():
        raise RtdecompError(f"{output} is a file, but these results need a folder")
    stems = {path.stem.casefold() for path in inputs}
    taken: set[str] = set()
    paths = []
    for path in inputs:
        stem, copy = path.stem, 1
        while stem.casefold() in taken or (copy > 1 and stem.casefold() in stems):
            copy += 1
            stem = f"{path.stem}-{copy}"
        taken.add(stem.casefold())
        paths.append(output / f"{stem}{suffix}")
    return paths
