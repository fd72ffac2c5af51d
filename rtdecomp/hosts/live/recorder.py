"""A take grows under its own name, is whole at every moment, and replaces nothing."""

import itertools
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from rtdecomp.errors import RtdecompError
from rtdecomp.files.audio_out import AudioWriter
from rtdecomp.hosts import performance_log
from rtdecomp.hosts.instance import Instance
from rtdecomp.hosts.live.engine_link import Collected

_SUFFIXES = (".wav", ".aiff", ".aif", ".caf")


def check_take_name(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise RtdecompError(f"cannot record to {path}: only .wav, .aiff and .caf still open after a crash")
    if not path.absolute().parent.is_dir():
        raise RtdecompError(f"cannot record to {path}: there is no folder {path.parent}")


def _companions(take: Path) -> tuple[Path, Path]:
    return take.with_suffix(".dry.wav"), take.with_suffix(performance_log.SUFFIX)


def _claim(path: Path) -> Path:
    """Create `take.wav`, or else `take-2.wav`, and so on."""
    for number in itertools.count(1):
        name = path.with_stem(f"{path.stem}-{number}") if number > 1 else path
        if not any(other.exists() or other.is_symlink() for other in _companions(name)):
            try:
                name.touch(exist_ok=False)
                break
            except FileExistsError:
                continue
            except OSError as error:
                raise RtdecompError(f"cannot record to {name}: {error.strerror}") from None
    return name


class Take:
    """The output as it was heard. Given `first_instance`, at the very start, also the dry input and a log."""

    def __init__(
        self, path: Path, rate: int, report: Callable[[str], None], first_instance: Instance | None = None
    ) -> None:
        check_take_name(path)
        self.path, self._report, self._rate = _claim(path), report, rate
        self.asked, self.keeps_performance = path, first_instance is not None
        self.is_open, self._frames, self._offered = True, 0, False
        self._dry = self._log = None
        with ExitStack() as files:
            self._heard = files.enter_context(AudioWriter(self.path, rate, 2))
            if first_instance:
                dry, log = _companions(self.path)
                self._dry = files.enter_context(AudioWriter(dry, rate, 2))
                self._log = files.enter_context(log.open("x", encoding="utf-8"))
                print(performance_log.header_line(first_instance), file=self._log, flush=True)
            self._files = files.pop_all()

    @property
    def seconds(self) -> float:
        return self._frames / self._rate

    def write(self, collected: Collected) -> None:
        self._offered |= len(collected.frames) > 0
        try:
            if self._log:
                self._log.writelines(
                    f"{performance_log.event_line(*applied)}\n" for applied in collected.applied
                )
                self._log.flush()
            for writer, channels in ((self._heard, slice(2, 4)), (self._dry, slice(0, 2))):
                if writer and len(collected.frames):
                    writer.write(collected.frames[:, channels])
                    writer.flush()
            self._frames += len(collected.frames)
        except (OSError, RtdecompError) as error:
            reason = getattr(error, "strerror", None) or error
            self._report(f"Recording to {self.path} has stopped, and the sound goes on: {reason}.")
            self.close()

    def close(self) -> None:
        """A take that never had any sound leaves nothing behind."""
        self.is_open = False
        with suppress(OSError, RuntimeError):
            self._files.close()
        if not self._offered:
            for path in (self.path, *(_companions(self.path) if self.keeps_performance else ())):
                path.unlink(missing_ok=True)
