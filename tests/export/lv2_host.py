"""A small LV2 host."""

import ctypes
import re
import struct
from ctypes import c_int32, c_int64, c_uint32, string_at

from hosting import Host, call, callback, memory, put, read, record


class Lv2(Host):
    """It offers `urid:map` and nothing else. Controls change only between blocks, so it splits them there."""

    def __init__(self, path):
        super().__init__()
        library = ctypes.CDLL(str(path / "plugin.so"))
        library.lv2_descriptor.restype = c_int64
        self._descriptor, self._uris, self._handle = library.lv2_descriptor(0), {}, 0
        self.id = string_at(read("P", self._descriptor)[0])
        self.ports, self.parameters = {}, {}
        for port in (path / "plugin.ttl").read_text("utf-8").split("lv2:index ")[1:]:
            name = re.search('lv2:name "(.*)"', port)[1]
            self.ports[name] = int(port.split()[0])
            if default := re.search(r"lv2:default (\S+)", port):
                self.parameters[name] = record("f", float(default[1]))
        self._latency = memory(4)

    def _urid(self, uri):
        return self._uris.setdefault(uri.removeprefix("http://lv2plug.in/ns/ext/"), len(self._uris) + 1)

    def _connect(self, name, address):
        call(self._descriptor, 2, None, self._handle, self.ports[name], address)

    def activate(self, rate):
        """An instance has one rate, so this makes another, with the old one's state."""
        state = self._handle and self.save()
        self.close()
        mapper = record("PP", 0, callback(c_uint32, 2, lambda _, uri: self._urid(string_at(uri).decode())))
        features = record("PP", record("PP", memory(b"http://lv2plug.in/ns/ext/urid#map"), mapper), 0)
        self._handle = call(
            self._descriptor, 1, c_int64, self._descriptor, float(rate), memory(b""), features
        )
        if self._handle:
            for name, address in (*self.parameters.items(), ("Latency", self._latency)):
                self._connect(name, address)
            assert not state or self.load(state)
            self.reset()
        return bool(self._handle)

    def reset(self):
        call(self._descriptor, 3, None, self._handle)

    def close(self):
        if self._handle:
            call(self._descriptor, 6, None, self._handle)

    @property
    def latency(self):
        self.play([])
        return round(read("f", self._latency)[0])

    def _state(self, slot, function):
        table = call(self._descriptor, 7, c_int64, memory(b"http://lv2plug.in/ns/ext/state#interface"))
        return call(table, slot, c_int32, self._handle, function, 0, 0, 0) == 0

    def save(self):
        """As a host does, it saves the controls too."""
        stored = []
        assert self._state(
            0, callback(c_int32, 4, lambda _, key, *value: stored.append(string_at(*value)) or 0)
        )
        return b"".join([*stored, *(string_at(port, 4) for port in self.parameters.values())])

    def load(self, state):
        assert self._handle or self.activate(48000)
        own = state[: -4 * len(self.parameters)]
        if loaded := self._state(
            1, callback(c_int64, 3, lambda _, key, size: put("Q", size, len(own)) + memory(own))
        ):
            for index, port in enumerate(self.parameters.values()):
                ctypes.memmove(port, state[len(own) + 4 * index :], 4)
        return loaded

    def _process(self, inputs, outputs, frames, events, tempo):
        cuts = sorted({0, *(event[0] for event in events if len(event) == 3)})
        for start, end in zip(cuts, [*cuts[1:], frames], strict=True):
            body = b""
            if tempo:
                names = "atom#Object", "time#Position", "time#beatsPerMinute", "atom#Float"
                kind, position, key, number = map(self._urid, names)
                body += struct.pack("qIIIIIIIIf4x", 0, 32, kind, 0, position, key, 0, 4, number, tempo)
            for time, *what in events:
                if len(what) == 2 and time == start:
                    name, value = ("Enabled", 1 - what[1]) if what[0] == "output.bypass" else what
                    put("f", self.parameters[name], value)
                elif len(what) == 1 and start <= time < end:
                    body += struct.pack(
                        "qII8s", time - start, 3, self._urid("midi#MidiEvent"), bytes(what[0])
                    )
            self._connect(
                "MIDI", memory(struct.pack("IIq", 8 + len(body), self._urid("atom#Sequence"), 0) + body)
            )
            for direction, buffers in (("in", inputs), ("out", outputs)):
                for index, side in enumerate(("Left", "Right")):
                    self._connect(
                        f"{side} {direction}", buffers[index] + 4 * start if index < len(buffers) else 0
                    )
            notes = record("II4096x", 4096, 0)
            if "Notes" in self.ports:
                self._connect("Notes", notes)
            call(self._descriptor, 4, None, self._handle, end - start)
            for at in range(16, read("I", notes)[0] + 8, 24) if "Notes" in self.ports else ():
                time, size = read("qI", notes + at)
                self.sent.append((self.clock + start + time, string_at(notes + at + 16, size)))
