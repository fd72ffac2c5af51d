"""What the small hosts of the three formats have in common. They share no declaration with the plugin's C.

An event is (time, MIDI bytes) or (time, parameter's name, value).
"""

import ctypes
import struct
from ctypes import CFUNCTYPE, addressof, c_double, c_int32, c_int64, c_void_p, string_at

import numpy as np

_alive = []


def memory(content):
    """The address of a lasting copy of some bytes, or of that many zeros."""
    _alive.append(ctypes.create_string_buffer(content))
    return addressof(_alive[-1])


def record(layout, *values):
    return memory(struct.pack(layout, *values))


def read(layout, address):
    return struct.unpack(layout, string_at(address, struct.calcsize(layout)))


def put(layout, address, *values):
    """Returns 0, which is VST3's success."""
    ctypes.memmove(address, struct.pack(layout, *values), struct.calcsize(layout))
    return 0


def callback(result, arguments, function):
    """A C function. `arguments` are their types, or how many addresses and whole numbers there are."""
    kinds = [c_int64] * arguments if isinstance(arguments, int) else arguments
    _alive.append(CFUNCTYPE(result, *kinds)(function))
    return ctypes.cast(_alive[-1], c_void_p).value


def call(table, slot, result, *arguments):
    kinds = [c_double if isinstance(argument, float) else c_int64 for argument in arguments]
    return CFUNCTYPE(result, *kinds)(read("P", table + 8 * slot)[0])(*arguments)


def low(number):
    """A 32-bit argument, whose register's upper half means nothing."""
    return c_int32(number).value


def text_of(field):
    return field.split(b"\0")[0].decode()


class Stream:
    """Moves fewer bytes than it is asked to, as hosts may."""

    def __init__(self, content=b""):
        self.content, self.position = bytearray(content), 0

    def read(self, address, size):
        piece = bytes(self.content[self.position :][: min(size, 1001)])
        ctypes.memmove(address, piece, len(piece))
        self.position += len(piece)
        return len(piece)

    def write(self, address, size):
        self.content += string_at(address, min(size, 1001))
        return min(size, 1001)


class Host:
    """`sent` collects (time, MIDI bytes), and `reported` (time, name, value). `told` lists notifications."""

    def __init__(self):
        self.clock, self.sent, self.reported, self.told = 0, [], [], []

    def play(self, audio, events=(), *, tempo=None, in_place=False, outputs=2):
        """One block of (frames,) or (frames, channels). With no frames, every buffer is NULL."""
        heard = np.array(np.atleast_2d(np.transpose(audio)), np.float32, order="C")
        played = heard if in_place else np.full((outputs, heard.shape[1]), 7, np.float32)
        buffers = [[row.ctypes.data for row in side] if heard.size else [] for side in (heard, played)]
        self._process(*buffers, heard.shape[1], sorted(events, key=lambda event: event[0]), tempo)
        self.clock += heard.shape[1]
        return played.T
