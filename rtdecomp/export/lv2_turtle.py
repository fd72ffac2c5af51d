"""The Turtle files from which an LV2 host learns a plugin's ports. Their order is that of c/lv2.c."""

import re
from collections.abc import Iterator

from rtdecomp.engine.parameters import GAIN, Parameter
from rtdecomp.export.description import BYPASS, Description, parameter_id

_PREFIXES = """\
@prefix atom: <http://lv2plug.in/ns/ext/atom#> .
@prefix doap: <http://usefulinc.com/ns/doap#> .
@prefix lv2: <http://lv2plug.in/ns/lv2core#> .
@prefix midi: <http://lv2plug.in/ns/ext/midi#> .
@prefix pprops: <http://lv2plug.in/ns/ext/port-props#> .
@prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
@prefix state: <http://lv2plug.in/ns/ext/state#> .
@prefix time: <http://lv2plug.in/ns/ext/time#> .
@prefix units: <http://lv2plug.in/ns/extensions/units#> .
@prefix urid: <http://lv2plug.in/ns/ext/urid#> .

"""
_UNITS = {
    GAIN: "coef",
    "dB": "db",
    "s": "s",
    "ms": "ms",
    "Hz": "hz",
    "semitones": "semitone12TET",
    "cents": "cent",
    "key": "midiNote",
    "BPM": "bpm",
}
_OPTIONAL = "lv2:portProperty lv2:connectionOptional"
_MIDI = ("atom:bufferType atom:Sequence", "atom:supports midi:MidiEvent", _OPTIONAL)

Port = tuple[str, ...]  # its classes, symbol and name, and then other statements


def _text(text: str) -> str:
    return '"' + re.sub(r'[\\"\x00-\x1f]', lambda found: f"\\u{ord(found[0]):04X}", text) + '"'


def _symbol(name: str) -> str:
    """Hosts save a port by this, which must be a name in C, and must not change when another node comes."""
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9]*\.\w+", name, re.ASCII):
        return name.replace(".", "_")
    return f"_{re.sub('[^A-Za-z0-9]', '_', name)}_{parameter_id(name):x}"


def _range(low: float, high: float, initial: float) -> Iterator[str]:
    for word, value in (("minimum", low), ("maximum", high), ("default", initial)):
        yield f"lv2:{word} {float(value)!r}"


def _control(parameter: Parameter, initial: float) -> Iterator[str]:
    yield from _range(parameter.low, parameter.high, initial)
    yield f"rdfs:comment {_text(parameter.doc)}"
    if parameter.unit in _UNITS:
        yield f"units:unit units:{_UNITS[parameter.unit]}"
    elif parameter.unit:
        unit, render = _text(parameter.unit), _text(f"%f {parameter.unit.replace('%', '%%')}")
        yield f"units:unit [ a units:Unit ; rdfs:label {unit} ; units:symbol {unit} ; units:render {render} ]"
    if parameter.choices == ("off", "on"):
        yield f"lv2:portProperty lv2:toggled{', pprops:trigger' if parameter.is_trigger else ''}"
    elif parameter.choices:
        yield "lv2:portProperty lv2:integer, lv2:enumeration"
        for value, choice in enumerate(parameter.choices):
            yield f"lv2:scalePoint [ rdfs:label {_text(choice)} ; rdf:value {value} ]"
    elif parameter.integer or parameter.curve == "log":
        yield f"lv2:portProperty {'lv2:integer' if parameter.integer else 'pprops:logarithmic'}"


def _ports(description: Description) -> Iterator[Port]:
    for direction in ("In", "Out"):
        audio = f"lv2:{direction}putPort, lv2:AudioPort"
        yield audio, f"left{direction}", f"Left {direction.lower()}"
        yield audio, f"right{direction}", f"Right {direction.lower()}", _OPTIONAL
    events = *_MIDI, "atom:supports time:Position", "lv2:designation lv2:control"
    yield "lv2:InputPort, atom:AtomPort", "events", "MIDI", *events
    latency = (
        "lv2:designation lv2:latency",
        "lv2:portProperty lv2:reportsLatency, lv2:integer, pprops:notOnGUI",
    )
    yield "lv2:OutputPort, lv2:ControlPort", "latency", "Latency", *latency, "units:unit units:frame"
    control = "lv2:InputPort, lv2:ControlPort"
    for name, parameter in description.parameters.items():
        if name == BYPASS:
            switch = *_range(0, 1, 1 - description.initial[name]), "lv2:portProperty lv2:toggled"
            yield control, "enabled", "Enabled", *switch, "lv2:designation lv2:enabled"
        else:
            yield control, _symbol(name), name, *_control(parameter, description.initial[name])
    if description.sends_notes:
        yield "lv2:OutputPort, atom:AtomPort", "notes", "Notes", *_MIDI


def turtle_files(description: Description, library: str) -> dict[str, str]:
    """The text of each file of the bundle, whose library has the name `library`."""
    ports = []
    for index, (classes, symbol, name, *more) in enumerate(_ports(description)):
        lines = (
            f"a {classes}",
            f"lv2:index {index}",
            f'lv2:symbol "{symbol}"',
            f"lv2:name {_text(name)}",
            *more,
        )
        ports.append("[\n        " + " ;\n        ".join(lines) + "\n    ]")
    statements = (
        f"<{description.uri}> a lv2:Plugin{', lv2:InstrumentPlugin' if description.is_instrument else ''}",
        f"doap:name {_text(description.name)}",
        f"rdfs:comment {_text(description.summary)}",
        "lv2:requiredFeature urid:map",
        "lv2:optionalFeature lv2:hardRTCapable",
        "lv2:extensionData state:interface",
        f"lv2:port {' , '.join(ports)}",
    )
    manifest = f"<{description.uri}> a lv2:Plugin ; lv2:binary <{library}> ; rdfs:seeAlso <plugin.ttl> .\n"
    return {
        "manifest.ttl": _PREFIXES + manifest,
        "plugin.ttl": _PREFIXES + " ;\n    ".join(statements) + " .\n",
    }
