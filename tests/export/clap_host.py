"""A small CLAP host."""

import ctypes
from ctypes import addressof, c_bool, c_int32, c_int64, c_uint32, string_at

from hosting import Host, Stream, call, callback, low, memory, read, record, text_of


class Clap(Host):
    def __init__(self, path):
        super().__init__()
        entry = addressof(c_int32.in_dll(ctypes.CDLL(str(path)), "clap_entry"))
        assert call(entry, 2, c_bool, memory(bytes(path)))
        factory = call(entry, 4, c_int64, memory(b"clap.plugin-factory"))
        _, identity, name = read("12sPP", call(factory, 1, c_int64, factory, 0))
        self.id, self.name = string_at(identity), string_at(name).decode()
        notices = {
            b"clap.params": record("P", callback(None, 2, lambda *_: self.told.append("values"))),
            b"clap.latency": record("P", callback(None, 1, lambda _: self.told.append("new latency"))),
        }
        extension = callback(c_int64, 2, lambda _, wanted: notices.get(string_at(wanted), 0))
        restart = callback(None, 1, lambda _: self.told.append("latency"))
        host = record("3I9P", 1, 2, 0, 0, *[memory(b"")] * 4, extension, restart, 0, 0)
        self.plugin = call(factory, 2, c_int64, factory, host, identity)
        assert self._own(2, c_bool)
        self.parameters = {}
        for index in range(self.ask("params", 0, c_uint32)):
            info = memory(1320)
            assert self.ask("params", 1, c_bool, index, info)
            number, flags, _, name, _, *reach = read("IIP256s1024sddd", info)
            self.parameters[text_of(name)] = number, flags, *reach

    def _own(self, slot, result, *arguments):
        return call(self.plugin, slot, result, self.plugin, *arguments)

    def ask(self, extension, slot, result, *arguments):
        table = self._own(10, c_int64, memory(f"clap.{extension}".encode()))
        return call(table, slot, result, self.plugin, *arguments)

    def activate(self, rate):
        self._own(5, None)
        return self._own(4, c_bool, float(rate), 1, 1 << 20)

    def reset(self):
        self._own(8, None)

    def close(self):
        self._own(3, None)

    latency = property(lambda self: self.ask("latency", 0, c_uint32))
    tail = property(lambda self: self.ask("tail", 0, c_uint32))

    def get(self, name):
        value = memory(8)
        assert self.ask("params", 2, c_bool, self.parameters[name][0], value)
        return read("d", value)[0]

    def text(self, name, value):
        text = memory(64)
        assert self.ask("params", 3, c_bool, self.parameters[name][0], float(value), text, 64)
        return string_at(text).decode()

    def parse(self, name, text):
        known = self.ask(
            "params", 4, c_bool, self.parameters[name][0], memory(text.encode()), value := memory(8)
        )
        return read("d", value)[0] if known else None

    def _transfer(self, slot, move):
        return self.ask(
            "state", slot, c_bool, record("PP", 0, callback(c_int64, 3, lambda _, *rest: move(*rest)))
        )

    def save(self):
        stream = Stream()
        assert self._transfer(0, stream.write)
        return bytes(stream.content)

    def load(self, state):
        return self._transfer(1, Stream(state).read)

    def _event(self, time, *what):
        """Also (time, 0 for on or 1 for off, note id, channel, key), in CLAP's own dialect."""
        if len(what) == 4:
            return record("IIHHIihhhd", 40, time, 0, what[0], 0, what[1], 0, *what[2:], 1.0)
        if len(what) == 2:
            return record(
                "IIHHIIPihhhd", 56, time, 0, 5, 0, self.parameters[what[0]][0], 0, -1, -1, -1, -1, what[1]
            )
        return record("IIHHIH3s", 24, time, 0, 10, 0, 0, bytes(what[0]))

    def _push(self, _, event):
        _, time, _, kind = read("IIHH", event)
        if kind == 10:
            self.sent.append((self.clock + time, string_at(event + 18, 3)))
        else:
            names = {info[0]: name for name, info in self.parameters.items()}
            self.reported.append((self.clock + time, names[read("I", event + 16)[0]], *read("d", event + 48)))
        return True

    def _process(self, inputs, outputs, frames, events, tempo):
        packed = [self._event(*event) for event in events]
        count, get = (
            callback(c_uint32, 1, lambda _: len(packed)),
            callback(c_int64, 2, lambda _, i: packed[low(i)]),
        )
        lists = record("PPP", 0, count, get), record("PP", 0, callback(c_bool, 2, self._push))
        if not frames:
            return self.ask("params", 5, None, *lists)
        buses = [record("PPIIQ", record(f"{len(b)}P", *b), 0, len(b), 0, 0) for b in (inputs, outputs)]
        transport = record("IIHHIIqqd56x", 104, 0, 0, 9, 0, 1, 0, 0, tempo) if tempo else 0
        assert self._own(9, c_int32, record("qIPPPIIPP", -1, frames, transport, *buses, 1, 1, *lists)) == 1
