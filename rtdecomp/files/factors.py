"""The factors of a tensor of spectrograms, and their `.npz` file."""

from dataclasses import asdict, dataclass

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.errors import RtdecompError, require_range
from rtdecomp.files.archive import open_archive, write_archive
from rtdecomp.files.outputs import StrPath

VERSION = 1
RATE = 44100
MOST_COMPONENTS = 64
# Components claim up to this many times the magnitude that they predict. The excess is the remainder.
MASK_REACH = 2.0
LARGEST_FILE = 64 << 20


@dataclass(frozen=True)
class Framing:
    """How audio at `RATE` becomes the tensor: Hann windows that overlap by half, with no padding."""

    window: int = 4096
    clip_seconds: float = 5.0
    exponent: float = 1.0
    """The magnitudes are raised to this power."""

    def __post_init__(self) -> None:
        require_range("the window", self.window, 128, 16384, "samples")
        require_range("the clip length", self.clip_seconds, self.window / RATE, 60, "s")
        require_range("the exponent", self.exponent, 0.2, 1)

    @property
    def hop(self) -> int:
        return self.window // 2

    @property
    def clip_samples(self) -> int:
        return round(self.clip_seconds * RATE)

    @property
    def frequencies(self) -> Array:
        """Of each bin, in Hz."""
        return np.fft.rfftfreq(self.window, 1 / RATE)

    @property
    def times(self) -> Array:
        """Of each frame's centre, in seconds from the start of its clip."""
        return (np.arange(0, self.clip_samples - self.window + 1, self.hop) + self.window / 2) / RATE

    def spectra_at(self, spectra: Array, frequencies: Array) -> Array:
        """Rows of `spectra` at other frequencies, for another sample rate or size of transform."""
        return np.array([np.interp(frequencies, self.frequencies, row, right=0) for row in spectra], "f4")


@dataclass(frozen=True, eq=False)
class Factors:
    """The tensor is about the sum over r of `frequency[f, r] * time[t, r] * clip[c, r]`.

    The columns of `frequency` and `time` have unit length, and the strongest component comes first.
    """

    frequency: Array
    time: Array
    clip: Array
    recording: Array
    """For each clip, the index of the recording that it was cut from."""
    peak: Array
    """For each clip, the peak that it was divided by; 0 if it is silent."""
    framing: Framing
    relative_error: float
    fit_seconds: float

    @property
    def rank(self) -> int:
        return self.frequency.shape[1]


def write_factors(path: StrPath, factors: Factors) -> None:
    """Store the factors as plain arrays. The time that the fit took is left out, so that runs repeat."""
    arrays = asdict(factors)
    arrays |= arrays.pop("framing")
    del arrays["fit_seconds"]
    write_archive(path, VERSION, arrays)


def read_factors(path: StrPath) -> Factors:
    """Load what `write_factors` or the `tensor` command stored."""
    with open_archive(path, "file of factors", VERSION, LARGEST_FILE) as stored:
        framing = Framing(int(stored["window"]), float(stored["clip_seconds"]), float(stored["exponent"]))
        frequency, time, clip = (stored[name].astype("f4") for name in ("frequency", "time", "clip"))
        recording, peak, missed = stored["recording"], stored["peak"], float(stored["relative_error"])
    rank = frequency.shape[-1] if frequency.ndim else 0
    lengths = len(framing.frequencies), len(framing.times), peak.size
    for factor, rows in zip((frequency, time, clip), lengths, strict=True):
        if factor.shape != (rows, rank) or not np.all((factor >= 0) & (factor < 1e12)):
            raise RtdecompError(f"{path} is damaged: a factor has the wrong shape, or an impossible value")
    require_range(f"the rank of {path}", rank, 1, MOST_COMPONENTS)
    return Factors(frequency, time, clip, recording, peak, framing, missed, fit_seconds=0.0)
