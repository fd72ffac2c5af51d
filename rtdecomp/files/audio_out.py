"""Writing audio, in the format that the extension names."""

import errno
import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from rtdecomp.base.arrays import Array, as_frames, check_rate
from rtdecomp.errors import RtdecompError, unknown, warn
from rtdecomp.files.outputs import StrPath, staged

_PCM = {"16": "PCM_16", "24": "PCM_24"}
_ANY_DEPTH = {"float": "FLOAT", "double": "DOUBLE", **_PCM, "32": "PCM_32"}
# For each extension, libsndfile's format and the depths that it can hold; the first is the default.
_FORMATS = {
    ".wav": ("WAV", _ANY_DEPTH),
    ".flac": ("FLAC", {"24": "PCM_24", **_PCM}),
    ".aiff": ("AIFF", {"24": "PCM_24", **_ANY_DEPTH}),
    ".aif": ("AIFF", {"24": "PCM_24", **_ANY_DEPTH}),
    ".caf": ("CAF", _ANY_DEPTH),
    ".ogg": ("OGG", {"": "VORBIS"}),
    ".mp3": ("MP3", {"": "MPEG_LAYER_III"}),
}
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_HIGHEST_VORBIS_RATE = 192_000
_MOST_CHANNELS = {"MP3": 2, "FLAC": 8, "OGG": 255}
_FOUR_GIGABYTES = 2**32 - 2**16
# One large write has crashed libsndfile's Vorbis encoder.
_LARGEST_WRITE = 1 << 14
# Commands of libsndfile that soundfile does not wrap.
_ADD_PEAK_CHUNK, _UPDATE_HEADER, _RF64_AUTO_DOWNGRADE = 0x1050, 0x1060, 0x1210


def audio_format(path: StrPath, depth: str | int | None = None) -> tuple[str, str]:
    """libsndfile's format and subtype for a file name; call it early to refuse a bad name before the work."""
    suffix = Path(path).suffix.lower() or ".wav"
    if suffix not in _FORMATS:
        raise RtdecompError(f"cannot write {path}: {unknown('audio extension', suffix, _FORMATS)}")
    container, depths = _FORMATS[suffix]
    if depth is not None and str(depth) not in depths:
        choices = f"choose from {', '.join(depths)}" if "" not in depths else "it is compressed, and has none"
        raise RtdecompError(f"{path} cannot have a depth of {depth}: {choices}")
    return container, next(iter(depths.values())) if depth is None else depths[str(depth)]


class AudioWriter(AbstractContextManager["AudioWriter"]):
    """An audio file written block by block. Wrap its path in `staged` unless it is a live recording.

    A WAV file becomes RF64 if it passes 4 GB. `frames`, if known, keeps a shorter one the plainest WAV.
    """

    def __init__(
        self, path: StrPath, rate: int, channels: int, *, depth: str | int | None = None, frames: int = 0
    ) -> None:
        self.path = Path(path)
        container, subtype = audio_format(path, depth)
        if channels > (most := _MOST_CHANNELS.get(container, channels)):
            raise RtdecompError(f"cannot write {path}: {container} holds {most} channels, not {channels}")
        self._converter: Any = None
        is_too_high = container == "OGG" and rate > _HIGHEST_VORBIS_RATE
        if is_too_high or (container == "MP3" and rate not in _MP3_RATES):
            import soxr

            nearest = min((r for r in _MP3_RATES if r >= rate), default=48000)
            self._converter, rate = soxr.ResampleStream(rate, nearest, channels, np.float64), nearest
        if container == "WAV" and not 0 < frames * channels * 8 < _FOUR_GIGABYTES / 2:
            container = "RF64"
        self._clips = subtype not in ("FLOAT", "DOUBLE")
        self._clipped = False
        self._dither = np.random.default_rng(0) if subtype == "PCM_16" else None
        try:
            self._sound = soundfile.SoundFile(
                os.fsencode(path) if os.name == "posix" else str(path),
                "w",
                rate,
                channels,
                subtype,
                format=container,
            )
        except soundfile.SoundFileError as error:
            raise RtdecompError(f"cannot write {path}: {getattr(error, 'error_string', error)}") from None
        if container == "RF64":
            self._command(_RF64_AUTO_DOWNGRADE, 1)
        else:
            # The chunk holds the time of day, so equal sound would give different files.
            self._command(_ADD_PEAK_CHUNK, 0)

    def __exit__(self, *_: object) -> None:
        self.close()

    def _command(self, command: int, value: int) -> None:
        soundfile._snd.sf_command(self._sound._file, command, soundfile._ffi.NULL, value)

    def write(self, frames: Array) -> None:
        if self._converter:
            frames = self._converter.resample_chunk(as_frames(frames, np.float64))
        for start in range(0, len(frames), _LARGEST_WRITE):
            self._write(frames[start : start + _LARGEST_WRITE])
        if self._sound.format == "AIFF" and self.path.stat().st_size > _FOUR_GIGABYTES:
            raise RtdecompError(f"{self.path} would pass 4 GB, which AIFF cannot hold; use .wav or .caf")

    def _write(self, frames: Array) -> None:
        if self._clips:
            # NaN makes the MP3 encoder abort the process.
            frames = np.nan_to_num(frames, posinf=2, neginf=-2)
            self._clipped |= bool(np.abs(frames).max(initial=0) > 1.001)
            if self._dither:
                # Samples that already fit 16 bits, silence among them, are kept as they are.
                steps = frames.astype(np.float64) * 32768
                noise = self._dither.triangular(-1, 0, 1, frames.shape) * (steps != np.round(steps))
                frames = np.clip(np.round(steps + noise), -32768, 32767).astype(np.int16)
            else:
                frames = np.clip(frames, -1, 1)
        try:
            self._sound.write(frames)
        except (soundfile.SoundFileError, AssertionError):
            raise OSError(errno.ENOSPC, "the disk is full, or has gone", str(self.path)) from None

    def flush(self) -> None:
        """Make the file whole as it stands, so that it opens even if the process is killed."""
        if self._sound.format in ("WAV", "RF64", "AIFF", "CAF"):
            self._command(_UPDATE_HEADER, 0)

    def close(self) -> None:
        if self._sound.closed:
            return
        with self._sound:
            if self._converter:
                self._write(self._converter.resample_chunk(np.zeros((0, self._sound.channels)), last=True))
        if self._clipped:
            warn(
                f"samples beyond full scale were clipped in the {self.path.suffix} file; float WAV keeps them"
            )


def write_audio(path: StrPath, audio: ArrayLike, rate: int, *, depth: str | int | None = None) -> None:
    """Write (frames,) or (frames, channels) as WAV, FLAC, AIFF, CAF, Ogg or MP3.

    `depth` is 16, 24, 32, "float" or "double". WAV is float by default, FLAC and AIFF 24-bit.
    """
    frames = as_frames(audio, np.float32 if np.asarray(audio).dtype == np.float32 else np.float64)
    rate = check_rate(rate)
    with (
        staged(path) as draft,
        AudioWriter(draft, rate, frames.shape[1], depth=depth, frames=max(1, len(frames))) as writer,
    ):
        writer.write(frames)
