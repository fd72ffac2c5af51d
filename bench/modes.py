"""Modes: the offline decomposition beside the paper's baselines, the live split, and the resonator bank.

Recordings come from DATA/notes/INSTRUMENT/*.flac and DATA/real/objects/*.flac.
"""

import re
import tempfile
from pathlib import Path

import numba
import numpy as np
from scipy import ndimage, signal

from bench.kit import cpu_seconds, skipped, table
from rtdecomp import decompose_modes
from rtdecomp.analysis.modes import admm
from rtdecomp.base.music import hz_to_key, note_key
from rtdecomp.compiler.jit import aligned_zeros
from rtdecomp.dsp.modal.bank import BANK_SIZE, LONGEST_SPAN, make_banks, ring
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.folders import audio_files_in
from rtdecomp.files.mode_set import ModeSet
from rtdecomp.hosts.processor import Processor

RATE = 48000
LEAD = RATE // 4
INSTRUMENTS = ("piano", "marimba", "vibraphone", "guitar", "tubular_bells")
# Frequency, decay rate and amplitude.
RESONATORS = np.array([(440, 6, 0.4), (880, 8, 0.2), (900, 10, 0.15), (920, 12, 0.1)])
RINGING = slice(LEAD + RATE // 10, LEAD + RATE)
PUBLISHED = {
    "Causal filter": "50.6, 2.8, 2.0, 2.7",
    "Zero-phase filter": "33.9, 2.7, 2.0, 2.7",
    "STFT mask": "43.4, 28.7, 27.2, 26.3",
    "The paper's ADMM": "111.1, 97.4, 96.2, 93.5",
}
MULTIPLY_ADDS = 5  # for one mode and one sample: four to turn it, and one to drive it


def decibels(part, whole):
    return float(10 * np.log10(np.sum(np.square(part, dtype=float)) / np.sum(np.square(whole, dtype=float))))


def damped(modes, seconds, rate=RATE):
    time = np.arange(1, round(seconds * rate) + 1) / rate
    return np.array([a * np.exp(-decay * time) * np.sin(2 * np.pi * hz * time) for hz, decay, a in modes])


def baselines(sound):
    """The paper's three, each told the true frequencies."""
    filters = [signal.iirpeak(hz, hz / 20, RATE) for hz in RESONATORS[:, 0]]
    stft = signal.ShortTimeFFT(signal.windows.hann(8192, sym=False), 1024, RATE)
    nearest, spectra = np.abs(stft.f[:, None] - RESONATORS[:, 0]).argmin(1), stft.stft(sound)
    return {
        "Causal filter": [signal.lfilter(b, a, sound) for b, a in filters],
        "Zero-phase filter": [signal.filtfilt(b, a, sound) for b, a in filters],
        "STFT mask": [
            stft.istft(spectra * (nearest == k)[:, None], k1=len(sound)) for k in range(len(filters))
        ],
    }


def simulation():
    truth = np.pad(damped(RESONATORS, 2), ((0, 0), (LEAD, 0)))
    clean, rows = truth.sum(0), []
    for snr in (60, 40, 20):
        sound = clean + np.random.default_rng(0).normal(0, clean.std() * 10 ** (-snr / 20), len(clean))
        methods = baselines(sound) if snr == 20 else {}
        methods["Default"] = decompose_modes(sound, RATE, count=4).stems
        for name, stems in methods.items():
            rows.append([f"{snr} dB down", name, *(f"{sdr:.1f}" for sdr in sdrs(stems, truth))])
    table(
        "Four simulated resonators in white noise, SDR in dB",
        ["Noise", "Method", *(f"{hz:g} Hz" for hz in RESONATORS[:, 0])],
        rows,
    )


def notes_of(folder):
    """The first second of each note, after some silence, fading out over 20 ms."""
    notes = []
    for path in audio_files_in(folder):
        note = read_mono(path, rate=RATE, dtype=np.float64)[0][:RATE]
        note = np.pad(0.5 * note, (LEAD, RATE - len(note)))
        notes.append(note * np.minimum(1, np.arange(len(note), 0, -1) / (0.02 * RATE)))
    return np.array(notes)


def within_50_hz(stems, frequency):
    power = np.abs(np.fft.rfft(stems)) ** 2
    near = np.abs(np.fft.rfftfreq(stems.shape[1], 1 / RATE) - frequency[:, None]) < 50
    return 100 * power[near].sum() / power.sum()


def offline_figures(note):
    modes = decompose_modes(note, RATE, count=16)
    return [decibels(modes.attack[RINGING], note[RINGING]), within_50_hz(modes.stems, modes.frequency)]


def sdrs(stems, truth, span=slice(None)):
    return [-decibels((stem - true)[span], true[span]) for stem, true in zip(stems, truth, strict=True)]


def steps(sound, count):
    """The stems after each step of the default method, and their frequencies."""
    fitted = decompose_modes(sound, RATE, count=count, strike=1, iterations=0)
    start, filtered = round(fitted.strikes[0] * RATE), fitted.stems.copy()
    stop = round(fitted.strikes[1] * RATE) if len(fitted.strikes) > 1 else len(sound)
    poles = -np.log(1000) / fitted.t60 + 2j * np.pi * fitted.frequency
    filtered[:, start:stop] += list(admm.share_out(fitted.attack[start:stop], poles, RATE, 0))
    stems = {
        "Fit alone": fitted.stems,
        "Fit and filters": filtered,
        "Fit, filters and ADMM (the default)": decompose_modes(sound, RATE, count=count, strike=1).stems,
    }
    for name, iterations in (("The paper's filters alone", 0), ("The paper's ADMM, 60 iterations", 60)):
        options = {"strike": 1, "method": "admm_paper", "paper_iterations": iterations}
        stems[name] = decompose_modes(sound, RATE, count=count, **options).stems
    return stems, fitted.frequency


def paper_table():
    truth = np.pad(damped(RESONATORS, 2), ((0, 0), (LEAD, 0)))
    sound = truth.sum(0)
    methods = baselines(sound)
    for name, iterations in (("The paper's filters alone", 0), ("The paper's ADMM", admm.PAPER_ITERATIONS)):
        methods[name] = decompose_modes(
            sound, RATE, count=4, method="admm_paper", paper_iterations=iterations
        ).stems
    methods["Default"] = decompose_modes(sound, RATE, count=4).stems
    rows = [
        [name, *(f"{sdr:.1f}" for sdr in sdrs(stems, truth)), PUBLISHED.get(name, "")]
        for name, stems in methods.items()
    ]
    header = ["Method", *(f"{hz:g} Hz" for hz in RESONATORS[:, 0]), "Published"]
    table("Modes: four simulated resonators, SDR in dB", header, rows)


def ablation(data):
    """On modes whose pitch sags like a hard-struck string's, which no pole describes; and on real notes."""
    time = np.arange(1, RATE + 1) / RATE
    sagging = time + 0.01 * 0.05 * -np.expm1(-time / 0.05)  # 1% sharp, for about 50 ms
    truth = [0.3 / n * np.exp(-(4 + n) * time) * np.sin(2 * np.pi * 220 * n * sagging) for n in range(1, 5)]
    truth, first = np.pad(truth, ((0, 0), (LEAD, 0))), slice(LEAD, LEAD + RATE // 50)
    rows = {
        name: [name, np.mean(sdrs(stems, truth, first)), np.mean(sdrs(stems, truth))]
        for name, stems in steps(truth.sum(0), 4)[0].items()
    }
    header = ["Steps", "Sagging modes, first 20 ms, SDR dB", "Sagging modes, whole, SDR dB"]
    folders = [data / "notes" / name for name in INSTRUMENTS if data and (data / "notes" / name).is_dir()]
    if folders:
        notes = [note for folder in folders for note in notes_of(folder)[::5]]
        header += [f"Left of {len(notes)} real notes, dB", "Within 50 Hz, %"]
        figures = {name: [] for name in rows}
        for note in notes:
            found, frequency = steps(note, 16)
            for name, stems in found.items():
                left = decibels((note - stems.sum(0))[RINGING], note[RINGING])
                figures[name].append([left, within_50_hz(stems, frequency)])
        rows = {name: [*row, *np.mean(figures[name], 0)] for name, row in rows.items()}
    else:
        skipped("the real notes", "there is no DATA/notes")
    table("Modes: what each step earns", header, rows.values())


def captured(sound, seconds):
    """The mode set that the resonator makes of a strike, and the next `seconds` of its own key."""
    settings = {"resonator.auto_capture": "on", "resonator.tuned": "off", "mix.a_level": 0}
    processor = Processor("capture-and-play", RATE, settings=settings)
    processor.process(np.pad(0.5 * sound / np.abs(sound).max(), (LEAD, RATE)))
    processor.send_midi([0x90, 60, 100])
    with tempfile.TemporaryDirectory() as folder:
        processor.save("resonator", Path(folder) / "set.json")
        return ModeSet.load(Path(folder) / "set.json"), processor.process(np.zeros(seconds * RATE))[:, 0]


def capture_figures(path, seconds=3):
    """The mean error in level while the real sound is within 30 dB of its peak, and the pitch found."""
    sound = read_mono(path, rate=RATE, dtype=np.float64)[0]
    sound = sound[np.argmax(np.abs(sound) > 0.1 * np.abs(sound).max()) :][: seconds * RATE]
    modes, copy = captured(sound, seconds)
    real, copy = (
        10
        * np.log10(
            ndimage.uniform_filter1d(np.square(own[: len(sound)], dtype=float), RATE // 20).clip(1e-12)
        )
        for own in (sound, copy)
    )
    real, copy = real - real.max(), copy - copy.max()
    return np.abs(copy - real)[real > -30].mean(), modes.pitch


def captures(data):
    rows = []
    for folder in (*(f"notes/{name}" for name in (*INSTRUMENTS, "glockenspiel")), "real/objects"):
        if data is None or not (data / folder).is_dir():
            skipped(f"the captures of {folder}", f"there is no DATA/{folder}")
            continue
        paths = audio_files_in(data / folder)
        errors, pitches = np.transpose([capture_figures(path) for path in paths])
        in_tune = ""
        if folder.startswith("notes"):
            in_tune = sum(
                abs(hz_to_key(hz) - note_key(p.stem)) < 0.5 for hz, p in zip(pitches, paths, strict=True)
            )
        rows.append([Path(folder).name, len(paths), in_tune, errors.mean(), errors.max()])
    table("Captures", ["Sound", "Strikes", "Named right", "Level error, mean dB", "Worst strike, dB"], rows)


def live_modes(sound):
    return Processor("modal-split", RATE, settings={"modal.attack_level": 0}).process(sound)[:, 0]


def live_sdrs(notes):
    """Each note in turn, 10 dB above pink noise."""
    slope = np.maximum(np.fft.rfftfreq(notes.shape[1], 1 / RATE), 50) ** -0.5
    noise = np.fft.irfft(np.fft.rfft(np.random.default_rng(1).normal(size=notes.shape)) * slope)
    noise *= notes[:, RINGING].std(1, keepdims=True) / noise.std(1, keepdims=True) / 10**0.5
    errors = live_modes((notes + noise).ravel()).reshape(notes.shape) - notes
    return [-decibels(error[RINGING], note[RINGING]) for error, note in zip(errors, notes, strict=True)]


def real_notes(data):
    figures = {}
    for name in INSTRUMENTS:
        if data is None or not (data / "notes" / name).is_dir():
            skipped(f"the {name} notes", f"there is no DATA/notes/{name}")
            continue
        notes = notes_of(data / "notes" / name)
        figures[name] = np.c_[[offline_figures(note) for note in notes], live_sdrs(notes)]
    if figures:
        figures["all"] = np.concatenate(list(figures.values()))
        header = [
            "Instrument",
            "Notes",
            "Left, dB",
            "Within 50 Hz, %",
            "Live SDR, dB",
        ]
        table("Real notes, means", header, ([name, len(f), *f.mean(0)] for name, f in figures.items()))


def time_to_lock():
    random, ages = np.random.default_rng(2), (10, 15, 20, 25, 30, 50)
    objects = [[(hz * r, 5, 0.2 / r**0.7) for r in (1, 2.5, 4.7, 6.6)] for hz in random.uniform(200, 900, 40)]
    fade = np.linspace(5, 0, RATE // 4).clip(0, 1)
    strikes = np.array([np.pad(damped(modes, 0.25).sum(0) * fade, (2 * LEAD, 0)) for modes in objects])
    errors = (
        live_modes(strikes.ravel() + random.normal(0, 2e-4, strikes.size)).reshape(strikes.shape) - strikes
    )
    spans = [slice(2 * LEAD + ms * RATE // 1000, 2 * LEAD + (ms + 5) * RATE // 1000) for ms in ages]
    medians = [
        np.median([-decibels(e[span], s[span]) for e, s in zip(errors, strikes, strict=True)])
        for span in spans
    ]
    table(
        "Live modes after a synthetic strike",
        ["After", *(f"{ms} ms" for ms in ages)],
        [["Median SDR, dB", *medians]],
    )


@numba.njit
def ring_all(banks, drive, output):
    for start in range(0, len(drive), LONGEST_SPAN):
        for index in range(len(banks)):
            ring(banks[index], drive[start : start + LONGEST_SPAN], output[start : start + LONGEST_SPAN])


@numba.njit(fastmath=True)
def multiply_add(record, scale, offset, rounds):
    for _ in range(rounds):
        for k in range(256):
            value = record.values[k]
            for _ in range(8):
                value = value * scale + offset
            record.values[k] = value


def peak_multiply_adds():
    """The better of a loop that does nothing else, and BLAS's matrix product."""
    record, half = aligned_zeros(1, np.dtype([("values", "f4", 256)]))[0], np.float32(0.5)
    matrix = np.ones((1024, 1024), np.float32)
    loop = 256 * 8 * 10**6 / cpu_seconds(lambda: multiply_add(record, half, half, 10**6), 10)
    return max(loop, 1024**3 / cpu_seconds(lambda: matrix @ matrix, 10))


def vector_arithmetic():
    """How many of the bank's multiplies are vector instructions, and the widest register among them."""
    assembly = ring_all.inspect_asm(ring_all.signatures[0])
    multiplies = re.findall(r"^\s*(v?f?n?m(?:ul|add|sub|la|ls)\d*(?:ps|ss|\.4s)?)\s+(.*)$", assembly, re.M)
    floating = [
        f"{name} {operands}" for name, operands in multiplies if name[0] in "vf" or name[-2:] in ("ps", "ss")
    ]
    packed = [line for line in floating if re.search(r"ps |\.4s", line)]
    widest = next((name for name in ("zmm", "ymm", "xmm", ".4s") if name in "".join(packed)), "none")
    return f"{len(packed)} of {len(floating)} ({widest})"


def bank_speed():
    random, banks = np.random.default_rng(3), make_banks(16)
    poles = 0.9999 * np.exp(1j * random.uniform(0.01, 3, (16, BANK_SIZE)))
    banks["cos"], banks["sin"], banks["gain"] = poles.real, poles.imag, 1
    drive, output = random.normal(size=RATE).astype(np.float32), np.zeros(RATE, np.float32)
    biquads = [(np.float32([1, -p.real]), np.float32([1, -2 * p.real, abs(p) ** 2])) for p in poles.ravel()]
    ours = cpu_seconds(lambda: ring_all(banks, drive, output), 20)
    theirs = cpu_seconds(lambda: sum(signal.lfilter(b, a, drive) for b, a in biquads))
    pace, peak = poles.size * RATE * MULTIPLY_ADDS / ours, peak_multiply_adds()
    rows = [
        ["Share of a core, %", 100 * ours],
        ["Times faster than scipy.signal.lfilter on each mode", theirs / ours],
        ["Multiply-adds, 10^9 a second", pace / 1e9],
        ["The core's measured peak, 10^9 a second", peak / 1e9],
        ["Share of that peak, %", 100 * pace / peak],
        ["Multiplies that are vector instructions", vector_arithmetic()],
    ]
    table("Resonator bank: 1024 modes at 48 kHz", ["Figure", "Value"], rows)


def node_speed():
    def share(processor, sound):
        return 100 * cpu_seconds(lambda: processor.process(sound)) * processor.rate / len(sound)

    rows, string = [], [(110 * n, 1, 0.05 / n**0.5) for n in range(1, 65)]
    for rate in (48000, 192000):
        sound = damped(string, 2, rate).sum(0)
        for name, settings in (("split", {}), ("sustained", {"modal.sustain": 2})):
            processor = Processor("modal-split", rate, settings=settings, block=128)
            rows.append([f"modal, {name}", rate, 64, share(processor, sound)])
        for voices in (1, 16, 128):
            settings = {"resonator.modes": "builtin:plate", "resonator.voices": voices, "resonator.decay": 20}
            processor = Processor("capture-and-play", rate, settings=settings, block=128)
            for key in range(voices):
                processor.send_midi([0x90, (key + 36) % 128, 30])
            rows.append(["resonator", rate, BANK_SIZE * voices, share(processor, 0 * sound)])
    table("Whole presets, in blocks of 128", ["Node", "Rate", "Modes", "Share of a core, %"], rows)

    pairs = [(440 * n * (1 + 4e-4 * n * n) + beat, 1 + n, 0.1 / n) for n in range(1, 21) for beat in (0, 1.3)]
    note = damped(pairs, 3, 96000).sum(0) + np.random.default_rng(4).normal(0, 1e-4, 3 * 96000)
    seconds = cpu_seconds(lambda: decompose_modes(note, 96000, count=16), 2)
    table("Offline", ["Job", "CPU seconds"], [["3 s of 20 beating pairs at 96 kHz, into 16 modes", seconds]])


def papers(data: Path | None) -> None:
    paper_table()
    ablation(data)


def run(data: Path | None) -> None:
    simulation()
    real_notes(data)
    captures(data)
    time_to_lock()
    bank_speed()
    node_speed()
