"""A small VST3 host."""

import ctypes
import platform
from ctypes import c_double, c_int32, c_int64, c_uint32, string_at

from hosting import Host, Stream, call, callback, low, memory, put, read, record, text_of


def com_object(*methods):
    """One of the host's VST3 objects, which nobody queries or counts."""
    return record("P", record(f"{3 + len(methods)}P", *[callback(c_int32, 1, lambda _: 1)] * 3, *methods))


def method(target, slot, result, *arguments):
    return call(read("P", target)[0], slot, result, target, *arguments)


def wide_text(field):
    return field.decode("utf-16-le").split("\0")[0]


class Vst3(Host):
    def __init__(self, path):
        super().__init__()
        library = ctypes.CDLL(str(path / f"Contents/{platform.machine()}-linux/{path.stem}.so"))
        assert library.ModuleEntry(None) & 1
        library.GetPluginFactory.restype = c_int64
        factory = library.GetPluginFactory()
        info = memory(696)
        assert method(factory, 8, c_int32, 0, info) == 0
        self.id, _, _, name, _, kinds = read("16si32s128sI128s", info)
        self.name, self.kinds = wide_text(name), text_of(kinds)
        wanted = memory(bytes.fromhex("E831FF31F2D54301928EBBEE25697802"))
        made = memory(8)
        assert method(factory, 6, c_int32, info, wanted, made) == 0
        (self.component,), self._references = read("P", made), 1
        assert method(self.component, 3, c_int32, 0) == 0
        self.processor = self.query("42043F99B7DA453CA569E79D9AAEC33D")
        self.controller = self.query("DCD7BBE37742448DA874AACC979C759E")
        self._mapping = self.query("DF0FF9F749B74669B63AB7327ADBF5E5")
        method(self.controller, 16, c_int32, com_object(0, 0, 0, callback(c_int32, 2, self._restart)))
        self.parameters, info = {}, memory(792)
        for index in range(method(self.controller, 8, c_int32)):
            assert method(self.controller, 9, c_int32, index, info) == 0
            number, title, _, unit, steps, initial, _, flags = read("I256s256s256sidii", info)
            self.parameters[wide_text(title)] = number, flags, wide_text(unit), steps, initial

    def _restart(self, _, flags):
        self.told += [word for word, bit in (("values", 4), ("latency", 8)) if flags & bit]
        return 0

    def query(self, interface):
        found = memory(8)
        assert method(self.component, 0, c_int32, memory(bytes.fromhex(interface)), found) == 0
        self._references += 1
        return read("P", found)[0]

    def activate(self, rate):
        method(self.component, 11, c_int32, 0)
        refusals = method(self.processor, 7, c_int32, record("iiid", 0, 0, 1 << 20, rate))
        return (refusals, method(self.component, 11, c_int32, 1)) == (0, 0)

    def reset(self):
        for on in (0, 1):
            method(self.processor, 8, c_int32, on)

    def close(self):
        method(self.component, 4, c_int32)
        assert [method(self.component, 2, c_uint32) for _ in range(self._references)][-1] == 0

    latency = property(lambda self: method(self.processor, 6, c_uint32))
    tail = property(lambda self: method(self.processor, 10, c_uint32))

    def get(self, name):
        number = self.parameters[name][0]
        return method(self.controller, 12, c_double, number, method(self.controller, 14, c_double, number))

    @staticmethod
    def stream(stream):
        moves = (stream.read, stream.write)
        return com_object(
            *(
                callback(c_int32, 4, lambda _, at, size, moved, f=f: put("i", moved, f(at, low(size))))
                for f in moves
            )
        )

    def save(self):
        stream = Stream()
        assert method(self.component, 13, c_int32, self.stream(stream)) == 0
        return bytes(stream.content)

    def load(self, state):
        loaded = method(self.component, 12, c_int32, self.stream(Stream(state))) == 0
        assert method(self.controller, 5, c_int32, self.stream(Stream(state))) == 0
        return loaded

    def _point(self, *what):
        """The id and the position for a parameter, or for a MIDI controller."""
        if len(what) == 2:
            number = self.parameters[what[0]][0]
            return number, method(self.controller, 13, c_double, number, float(what[1]))
        status, first, second = what[0]
        pressure_and_bend = {0xD0: (128, first / 127), 0xE0: (129, (second << 7 | first) / 16383)}
        controller, position = pressure_and_bend.get(status & 0xF0, (first, second / 127))
        number = memory(4)
        assert method(self._mapping, 3, c_int32, 0, status & 15, controller, number) == 0
        return read("I", number)[0], position

    def _add_event(self, _, event):
        _, time, _, _, kind = read("iidHH", event)
        if kind == 65535:
            number, channel, first, second = string_at(event + 24, 4)
            pressure_and_bend = {128: [0xD0 | channel, first], 129: [0xE0 | channel, first, second]}
            message = pressure_and_bend.get(number, [0xB0 | channel, number, first])
        else:
            channel, key, _, velocity = read("hhff", event + 24)
            message = [0x80 | channel, key, 0] if kind else [0x90 | channel, key, round(127 * velocity)]
        self.sent.append((self.clock + time, bytes(message)))
        return 0

    def _add_queue(self, _, number, index):
        number = read("I", number)[0]
        name = next(name for name, info in self.parameters.items() if info[0] == number)

        def add(_, time, position, index):
            self.reported.append(
                (self.clock + time, name, method(self.controller, 12, c_double, number, position))
            )
            return 0

        return com_object(0, 0, 0, callback(c_int32, (c_int64, c_int32, c_double, c_int64), add))

    @staticmethod
    def _queue(number, points):
        return com_object(
            callback(c_uint32, 1, lambda _: number),
            callback(c_int32, 1, lambda _: len(points)),
            callback(
                c_int32, 4, lambda _, i, t, v: put("i", t, points[low(i)][0]) + put("d", v, points[low(i)][1])
            ),
        )

    def _process(self, inputs, outputs, frames, events, tempo):
        points, notes = {}, []
        for time, *what in events:
            if len(what) == 1 and what[0][0] < 0xA0:
                status, key, velocity = what[0]
                notes.append((0, time, 0, 0, status < 0x90, status & 15, key, 0, velocity / 127))
            else:
                number, position = self._point(*what)
                points.setdefault(number, []).append((time, position))
        queues = [self._queue(*item) for item in points.items()]
        lists = (
            com_object(
                callback(c_int32, 1, lambda _: len(queues)), callback(c_int64, 2, lambda _, i: queues[low(i)])
            ),
            com_object(0, 0, callback(c_int64, 3, self._add_queue)),
            com_object(
                callback(c_int32, 1, lambda _: len(notes)),
                callback(c_int32, 3, lambda _, i, event: put("iidHH4xhhff", event, *notes[low(i)])),
            ),
            com_object(0, 0, callback(c_int32, 2, self._add_event)),
        )
        buses = [record("iQP", len(b), 0, record(f"{len(b)}P", *b)) if b else 0 for b in (inputs, outputs)]
        context = record("Id3q5d32x", 1 << 10, *[0] * 8, tempo) if tempo else 0
        data = record("5i7P", 0, 0, frames, bool(inputs), bool(outputs), *buses, *lists, context)
        assert method(self.processor, 9, c_int32, data) == 0
