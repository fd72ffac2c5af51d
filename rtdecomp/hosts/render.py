"""Rendering: the live graph, run over an array or a file, with its latency removed and its tail added."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.base.arrays import Array, MonoFold, as_frames
from rtdecomp.base.progress import progress
from rtdecomp.engine.events import NOISE
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.room import REPLAY
from rtdecomp.engine.room_output import SILENT
from rtdecomp.engine.tempo import FASTEST_BPM, LONGEST_WAIT_SECONDS, SLOWEST_BPM, tempo_ports
from rtdecomp.errors import RtdecompError, SetupError, require_range, warn
from rtdecomp.files.audio_in import AudioReader
from rtdecomp.files.audio_out import AudioWriter, audio_format
from rtdecomp.files.midi import TimedMessage, read_midi, read_tempos
from rtdecomp.files.outputs import StrPath, refuse_overwriting, staged
from rtdecomp.files.suffixes import MIDI_SUFFIXES
from rtdecomp.files.text import write_json
from rtdecomp.hosts.offline import LARGEST_BLOCK, OfflinePlayer
from rtdecomp.hosts.performance_log import Replay, is_performance
from rtdecomp.hosts.tap_files import tap_file
from rtdecomp.player.instance import Change, PresetLike, files_of, plan_preset
from rtdecomp.player.player import TEMPO

DEFAULT_BLOCK = 512
LONGEST_MIDI_SECONDS = 24 * 3600
# The tail ends early once it has stayed below -90 dBFS for this long.
_SILENCE, _SILENT_SECONDS = 10 ** (-90 / 20), 2.0
_TAIL_STEP_SECONDS = 0.1


@contextmanager
def _setting_up() -> Iterator[None]:
    try:
        yield
    except RtdecompError as error:
        raise SetupError(str(error)) from None


def _sample_of(player: OfflinePlayer, seconds: float) -> int:
    """When to act, to be heard at `seconds`: removing the latency moves the output earlier."""
    return round(seconds * player.rate) + player.graph.latency - player.graph.lookahead


def _schedule_midi(player: OfflinePlayer, messages: Iterable[TimedMessage]) -> int:
    """Returns the frames that the messages last, if the preset plays keys."""
    end = 0
    for seconds, message in messages:
        require_range("the time of a MIDI message", seconds, 0, LONGEST_MIDI_SECONDS, "s")
        player.at(_sample_of(player, seconds), player.midi, bytes(message))
        end = max(end, round(seconds * player.rate) + 1)
    return end if player.graph.plays_keys else 0


def _counts_beats(plan: Plan) -> bool:
    return any(tempo_ports(node.type) for node in plan.nodes.values())


def _follow_tempo(player: OfflinePlayer, midi_file: StrPath) -> None:
    """A tempo that is set from outside the preset wins over the file's."""
    plan = player.plan
    if _counts_beats(plan) and TEMPO in plan.values and TEMPO not in plan.preset.overrides:
        for seconds, bpm in read_tempos(midi_file):
            at = _sample_of(player, seconds) if seconds else 0
            player.at(at, player.set, TEMPO, min(max(bpm, SLOWEST_BPM), FASTEST_BPM))


def _tail(player: OfflinePlayer) -> Iterator[Array]:
    step, remaining = round(_TAIL_STEP_SECONDS * player.rate), round(player.graph.tail * player.rate)
    quiet: list[Array] = []
    patience = _SILENT_SECONDS + LONGEST_WAIT_SECONDS * _counts_beats(player.plan)
    while remaining > 0 and len(quiet) * _TAIL_STEP_SECONDS < patience:
        piece = player.process(np.zeros(min(step, remaining), np.float32))
        remaining -= len(piece)
        if remaining < step and player.graph.tail > 1:
            # Something frozen would sound for ever; it fades rather than clicks.
            piece *= np.minimum((remaining + np.arange(len(piece))[::-1, None]) / step, 1)
        quiet.append(piece)
        if np.abs(piece).max() > _SILENCE:
            yield from quiet
            quiet = []


def stream(
    player: OfflinePlayer, blocks: Iterable[Array], midi: Iterable[TimedMessage] = ()
) -> Iterator[Array]:
    """The output for each block of input, in step with it, and then the tail."""
    latency = player.graph.latency
    midi_end = _schedule_midi(player, midi)

    def with_silence() -> Iterator[Array]:
        yield from blocks
        end = max(player.clock, midi_end) + latency
        while player.clock < end:
            yield np.zeros(min(LARGEST_BLOCK, end - player.clock), np.float32)

    for block in with_silence():
        early = max(latency - player.clock, 0)
        yield player.process(block)[early:]
    # A take may end while the canceller's noise plays, which is no tail.
    if player.engine.room.scalars.host == REPLAY:
        player.at(None, player.send, [Change(NOISE, SILENT)])
    yield from _tail(player)
    for node, resets in player.graph.per_node("resets").items():
        if resets:
            warn(f"the node {node} blew up, and was reset")


def render(
    preset: PresetLike,
    audio: ArrayLike,
    rate: int,
    *,
    settings: Mapping[str, Any] | None = None,
    midi: Iterable[TimedMessage] = (),
) -> Array:
    """Play `audio` through a preset. Returns float32 (frames, 2), in step with the input, with its tail.

    `settings` overrides the preset by `NODE.PARAM`, and `midi` holds (seconds, message bytes). A preset that
    plays keys goes on until the last message.

    >>> render("thru", np.zeros(100), 48000, settings={"output.volume": "-6dB"}).shape
    (100, 2)
    """
    player = OfflinePlayer(plan_preset(preset, settings), rate)
    watch = MonoFold()
    frames = watch.sound(as_frames(audio))
    watch.finish()
    return np.concatenate(list(stream(player, [frames], midi)))


def _watching_channels(reader: AudioReader, player: OfflinePlayer, size: int) -> Iterator[Array]:
    """The file's blocks, with a warning about faults, or if a node hears the mean of channels that cancel."""
    fold, player.polarity.name = MonoFold(str(reader.path)), str(reader.path)
    with progress(reader.path.name, reader.frames or None) as advance:
        for block in reader.blocks(size):
            fold.sound(block)
            yield block
            advance(len(block))
    fold.finish()


def _saved_ports(plan: Plan, taps: Mapping[str, StrPath], midi_out: StrPath | None) -> list[tuple[str, Path]]:
    ports = [(port, Path(path)) for port, path in taps.items()]
    if midi_out:
        if not plan.midi_out:
            raise RtdecompError(f"{plan.preset.name} sends no MIDI: it has no midi_out, as sing-to-midi has")
        if Path(midi_out).suffix.lower() not in MIDI_SUFFIXES:
            raise RtdecompError(f"{midi_out} must end in .mid")
        ports.append((".".join(plan.midi_out), Path(midi_out)))
    return ports


def render_file(
    preset: PresetLike,
    source: StrPath,
    output: StrPath,
    *,
    settings: Mapping[str, Any] | None = None,
    midi_file: StrPath | None = None,
    midi_out: StrPath | None = None,
    performance: StrPath | None = None,
    taps: Mapping[str, StrPath] | None = None,
    save: Mapping[str, StrPath] | None = None,
    stats: StrPath | None = None,
    block: int = DEFAULT_BLOCK,
    depth: str | int | None = None,
) -> dict[str, float]:
    """`render` from file to file, in constant memory. Returns the statistics that `stats` would hold.

    `taps` saves ports by `NODE.PORT`, and `save` what nodes captured. `performance` is the log of a live
    performance whose controls to play again; given as the `preset`, it brings its own presets too.
    """
    with _setting_up():
        require_range("the block size", block, 1, LARGEST_BLOCK, "frames")
        audio_format(output, depth)
        replay = None
        if is_performance(preset):
            assert isinstance(preset, str | Path)
            replay, performance = Replay(preset), preset
            preset = replay.first_preset()
        elif performance:
            replay = Replay(performance)
        plan = plan_preset(preset, settings)
        plan = replay.starting(plan) if replay else plan
        ports = _saved_ports(plan, taps or {}, midi_out)
        for port, path in ports:
            if plan.kind(plan.port(port)).is_audio:
                audio_format(path, depth)
        midi = read_midi(midi_file) if midi_file else []
    results = [output, stats, *(path for _, path in ports), *(save or {}).values()]
    refuse_overwriting(results, [source, midi_file, performance, *files_of(plan)])

    with ExitStack() as files:
        reader = files.enter_context(AudioReader(source))
        with _setting_up():
            player = OfflinePlayer(plan, reader.rate, {port for port, _ in ports}, block)
            captures = [(player.instance.saver(node), path) for node, path in (save or {}).items()]
            if replay:
                replay.schedule(player)
            if midi_file:
                _follow_tempo(player, midi_file)
        draft = files.enter_context(staged(output))
        stats_draft = files.enter_context(staged(stats)) if stats else None
        savers = [(saver, files.enter_context(staged(path))) for saver, path in captures]
        # Only a length that is known for sure can rule out a file of over 4 GB.
        added_seconds = player.graph.tail + (midi[-1][0] if midi else 0)
        frames = reader.frames and reader.frames + round(added_seconds * reader.rate)
        tap_writers = [
            (port, files.enter_context(tap_file(player.graph.taps[port], path, reader.rate, frames, depth)))
            for port, path in ports
        ]
        written = 0
        with AudioWriter(draft, reader.rate, 2, depth=depth, frames=frames) as writer:
            for played in stream(
                player, _watching_channels(reader, player, LARGEST_BLOCK // block * block), midi
            ):
                writer.write(played)
                written += len(played)
                tapped = {port: player.read(port) for port in dict(ports)}
                for port, write in tap_writers:
                    write(tapped[port], written)
        for write_captured, path in savers:
            write_captured(path)
        if stats_draft:
            write_json(stats_draft, player.stats())
    return player.stats()
