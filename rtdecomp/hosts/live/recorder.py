"""A take grows under its own name, is whole at every moment, and replaces nothing."""

from contextlib import ExitStack, suppress
from pathlib import Path

from rtdecomp.engine import events
from rtdecomp.engine.node import TICK
from rtdecomp.errors import RtdecompError
from rtdecomp.files.audio_out import AudioWriter
from rtdecomp.files.outputs import numbered
from rtdecomp.hosts.live.engine_link import Collected
from rtdecomp.hosts.performance_log import SUFFIX, Entry, LogWriter
from rtdecomp.player.instance import Change

_SUFFIXES = (".wav", ".aiff", ".aif", ".caf")


def check_take_name(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise RtdecompError(f"cannot record to {path}: only .wav, .aiff and .caf still open after a crash")
    if not path.absolute().parent.is_dir():
        raise RtdecompError(f"cannot record to {path}: there is no folder {path.parent}")


def _companions(take: Path) -> tuple[Path, Path]:
    return take.with_suffix(".dry.wav"), take.with_suffix(SUFFIX)


def _claim(path: Path) -> Path:
    """Create `take.wav`, or else `take-2.wav`, and so on."""
    for name in numbered(path):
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
    """The output as it was heard. With `keeps_performance`, also the dry input and a log.

    A log has to start from a known state: call `begin` before any sound. Otherwise it begins with the next
    change of preset, and then the changes in `opening`.
    """

    def __init__(self, path: Path, rate: int, keeps_performance: bool = False) -> None:
        check_take_name(path)
        self.path, self._rate, self.failure = _claim(path), rate, ""
        self.asked, self.keeps_performance = path, keeps_performance
        self._origin: int | None = None if keeps_performance else 0
        self.opening: list[Change] = []
        self._frames, self._offered = 0, False
        self._dry = self._log = None
        with ExitStack() as files:
            self._heard = files.enter_context(AudioWriter(self.path, rate, 2))
            if keeps_performance:
                dry, log = _companions(self.path)
                self._dry = files.enter_context(AudioWriter(dry, rate, 2))
                self._log_file = files.enter_context(log.open("x", encoding="utf-8"))
                self._log = LogWriter(log, self._log_file)
            self._files = files.pop_all()

    @property
    def seconds(self) -> float:
        return self._frames / self._rate

    @property
    def length(self) -> str:
        return "{}:{:02}".format(*divmod(int(self.seconds), 60))

    def begin(self, entry: Entry, origin: int = 0) -> None:
        """`origin` is the sample of the engine's clock that is the take's first."""
        assert self._log
        self._origin = origin
        self._log.header(entry, is_under_way=origin > 0)
        for change in self.opening:
            self._log.event(change.at(0), entry)
        self._log_file.flush()

    def _write_log(self, collected: Collected) -> None:
        assert self._log
        for (time, *event), entry in collected.applied:
            if self._origin is not None:
                self._log.event((max(time - self._origin, 0), *event), entry)
            elif event[0] == events.SWITCH:
                # A new graph starts on the next tick.
                self.begin(entry, -(-time // TICK) * TICK)
        self._log_file.flush()

    def write(self, collected: Collected) -> None:
        try:
            if self._log:
                self._write_log(collected)
            if self._origin is None:
                return
            frames = collected.frames[max(self._origin - collected.first_frame, 0) :]
            self._offered |= len(frames) > 0
            for writer, channels in ((self._heard, slice(2, 4)), (self._dry, slice(0, 2))):
                if writer and len(frames):
                    writer.write(frames[:, channels])
                    writer.flush()
            self._frames += len(frames)
        except (OSError, RtdecompError) as error:
            reason = getattr(error, "strerror", None) or error
            self.failure = f"Recording to {self.path} has stopped, and the sound goes on: {reason}."

    def close(self) -> None:
        """A take that never had any sound leaves nothing behind."""
        with suppress(OSError, RuntimeError):
            self._files.close()
        if not self._offered:
            for path in (self.path, *(_companions(self.path) if self.keeps_performance else ())):
                path.unlink(missing_ok=True)
