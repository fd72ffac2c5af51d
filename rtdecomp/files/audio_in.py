"""Reading audio, by content rather than by extension: libsndfile first, FFmpeg for the rest."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from rtdecomp.base.arrays import HIGHEST_RATE, LOWEST_RATE, Array, MonoFold
from rtdecomp.errors import RtdecompError, warn
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.truncation import is_cut_short

# Ogg puts the centre second and the LFE last, and libsndfile leaves them there.
_FROM_VORBIS_ORDER = {3: [0, 2, 1], 5: [0, 2, 1, 3, 4], 6: [0, 2, 1, 5, 3, 4], 8: [0, 2, 1, 7, 5, 6, 3, 4]}
_BLOCK = 1 << 15
_ESTIMATE_SLACK = 1.1  # a declared length can be an estimate from the bit rate
_SHORT_DATA = re.compile(r"^\s*(?:data|SSND)\s*: (\d+) \(should be (\d+)\)|wasn't closed", re.MULTILINE)


class AudioReader(AbstractContextManager["AudioReader"]):
    """An open audio file, read once from start to end in constant memory.

    `frames` is the length that the file declares. It may be an estimate, or 0 if there is none.
    """

    rate: int
    channels: int
    frames: int

    def __init__(self, path: StrPath, dtype: type = np.float32) -> None:
        self.path, self._dtype = Path(path), dtype
        with ExitStack() as self._open:
            try:
                self._file = self._open.enter_context(self.path.open("rb", buffering=0))
            except OSError as error:
                raise RtdecompError(f"cannot read {path}: {error.strerror}") from None
            if not self._file.seekable():
                raise RtdecompError(f"cannot read {path}: it is a stream, not a file")
            if not self._file.read(1):
                raise RtdecompError(f"{path} is empty")
            self._is_cut_short, self._has_warned = is_cut_short(self._file), False
            self._chunks = self._with_libsndfile() or self._with_ffmpeg()
            if self._is_cut_short:
                self._warn("was cut short or never finished")
            if not LOWEST_RATE <= self.rate <= HIGHEST_RATE:
                limits = f"{LOWEST_RATE} to {HIGHEST_RATE} Hz"
                raise RtdecompError(f"{path} has a sample rate of {self.rate} Hz; the limits are {limits}")
            self._open = self._open.pop_all()

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def _warn(self, fault: str) -> None:
        if not self._has_warned:
            warn(f"{self.path} {fault}; reading what is there")
        self._has_warned = True

    def _rewind(self) -> bytes:
        self._file.seek(0)
        head = self._file.read(12)
        self._file.seek(0)
        return head

    def _with_libsndfile(self) -> Iterator[Array] | None:
        head = self._rewind()
        # libsndfile stops an MP3 at its estimated length, which cuts some files short.
        if head.startswith((b"ID3", b"\xff")):
            return None
        try:
            sound = self._open.enter_context(soundfile.SoundFile(os.dup(self._file.fileno())))
        except soundfile.SoundFileError:
            return None
        if sound.subtype.startswith("MPEG") or not 0 < sound.frames < 1 << 48:
            if sound.frames == 0 and os.fstat(self._file.fileno()).st_size > 4096:
                self._warn("has a header that was never finished")
            return None
        short = _SHORT_DATA.search(sound.extra_info)
        if short and (not short[1] or abs(int(short[1]) - int(short[2])) > 8):
            self._is_cut_short = True
        self.rate, self.channels, self.frames = sound.samplerate, sound.channels, sound.frames
        order = _FROM_VORBIS_ORDER.get(sound.channels) if sound.format == "OGG" else None

        def chunks() -> Iterator[Array]:
            try:
                while len(chunk := sound.read(4096, np.dtype(self._dtype).name, always_2d=True)):
                    yield chunk if order is None else chunk[:, order]
            except soundfile.SoundFileError:
                self._warn("is damaged or cut short")

        return chunks()

    def _with_ffmpeg(self) -> Iterator[Array]:
        import av

        self._rewind()
        fault = (
            "was cut short, and what is left cannot be read"
            if self._is_cut_short
            else "holds no audio in any known format"
        )
        not_audio = RtdecompError(f"{self.path} {fault}")
        try:
            # With no protocol allowed, a playlist cannot send FFmpeg to other files or to the network.
            options = {"protocol_whitelist": "none"}
            # Before version 19, PyAV has to be told not to fail on a tag that is not UTF-8.
            lenient: Any = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
            container: Any = av.open(self._file, "r", options=options, **lenient)
        except (av.FFmpegError, OSError, ValueError):
            raise not_audio from None
        self._open.callback(container.close)
        if not container.streams.audio:
            raise not_audio

        def decoded() -> Iterator[Any]:
            damaged = 0
            try:
                for packet in container.demux(container.streams.audio[0]):
                    try:
                        yield from packet.decode()
                    except av.FFmpegError:
                        damaged += 1
            except (av.FFmpegError, OSError):
                damaged += 2
            # One bad packet is usually a tag at the end of the file.
            if damaged > 1:
                self._warn("is damaged or cut short")

        frames = decoded()
        if (first := next(frames, None)) is None:
            raise not_audio
        self.rate, self.channels = first.sample_rate, first.layout.nb_channels
        self.frames = round((container.duration or 0) / av.time_base * self.rate)

        def chunks() -> Iterator[Array]:
            frame, shape, converter = first, None, None
            while frame is not None:
                # A joined file can change its rate or layout half-way.
                if converter is None or shape != (frame.format.name, frame.layout.name, frame.sample_rate):
                    shape = frame.format.name, frame.layout.name, frame.sample_rate
                    converter = av.AudioResampler("dbl", first.layout, self.rate)
                for piece in converter.resample(frame):
                    yield piece.to_ndarray().reshape(-1, self.channels).astype(self._dtype)
                frame = next(frames, None)

        return chunks()

    def blocks(self, size: int = _BLOCK) -> Iterator[Array]:
        """Arrays of shape (size, channels); the last may be shorter."""
        held: list[Array] = []
        count = total = 0
        for chunk in self._chunks:
            held.append(chunk)
            count += len(chunk)
            total += len(chunk)
            if count >= size:
                joined = np.concatenate(held)
                whole = count - count % size
                yield from np.split(joined[:whole], whole // size)
                held, count = [joined[whole:]], count - whole
        if not total:
            raise RtdecompError(f"{self.path} holds no audio")
        if count:
            yield np.concatenate(held)

    def mono_blocks(self, size: int = _BLOCK, *, rate: int | None = None) -> Iterator[Array]:
        """The mean of the channels. Converted to another `rate`, the blocks vary in length."""
        fold = MonoFold(str(self.path))
        if rate in (None, self.rate):
            yield from map(fold, self.blocks(size))
        else:
            import soxr

            converter = soxr.ResampleStream(self.rate, rate, 1, self._dtype)
            for block in self.blocks(size):
                yield converter.resample_chunk(fold(block))
            yield converter.resample_chunk(np.zeros(0, self._dtype), last=True)
        fold.finish()

    def within_limit(
        self, blocks: Iterable[Array], longest: float, rate: int | None = None
    ) -> Iterator[Array]:
        """The file's blocks, at `rate` or its own, but an error once it proves over `longest` seconds."""
        count = 0
        for block in blocks:
            count += len(block)
            if count > longest * (rate or self.rate) or self.frames > _ESTIMATE_SLACK * longest * self.rate:
                raise RtdecompError(f"{self.path} is longer than the limit of {longest:g} s")
            yield block


def read_audio(path: StrPath, *, longest: float = np.inf) -> tuple[Array, int]:
    """A whole file as float32 (frames, channels), and its rate. A file over `longest` seconds is refused."""
    with AudioReader(path) as reader:
        return np.concatenate([*reader.within_limit(reader.blocks(), longest)]), reader.rate


def read_mono(
    path: StrPath, *, rate: int | None = None, dtype: type = np.float32, longest: float = np.inf
) -> tuple[Array, int]:
    """The mean of a file's channels, and its rate. A file over `longest` seconds is refused."""
    with AudioReader(path, dtype) as reader:
        blocks = reader.within_limit(reader.mono_blocks(rate=rate), longest, rate)
        return np.concatenate([*blocks]), rate or reader.rate
