"""Modes: the offline decomposition beside the paper's baselines, the live split, and the resonator bank.

Recordings come from DATA/notes/INSTRUMENT/*.flac.
"""

import re
from pathlib import Path

import numba
import numpy as np
from scipy import signal

from bench.kit import cpu_seconds, skipped, table
from rtdecomp.analysis.modes import decompose_modes
from rtdecomp.compiler.jit import aligned_zeros
from rtdecomp.dsp.modal.bank import BANK_SIZE, LONGEST_SPAN, make_banks, ring
from rtdecomp.files.audio_in import audio_files_in, read_mono
from rtdecomp.hosts.processor import Processor

RATE = 48000
LEAD = RATE // 4
INSTRUMENTS = ("piano", "marimba", "vibraphone", "guitar", "tubular_bells")
# Frequency, decay rate and amplitude.
RESONATORS = np.array([(440, 6, 0.4), (880, 8, 0.2), (900, 10, 0.15), (920, 12, 0.1)])
RINGING = slice(LEAD + RATE // 10, LEAD + RATE)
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
    for snr in (np.inf, 60, 40, 20):
        sound = clean + np.random.default_rng(0).normal(0, clean.std() * 10 ** (-snr / 20), len(clean))
        methods = baselines(sound) if snr in (np.inf, 20) else {}
        methods["Fit alone"] = decompose_modes(sound, RATE, count=4, iterations=0).stems
        methods["Fit and ADMM"] = decompose_modes(sound, RATE, count=4).stems
        for name, stems in methods.items():
            sdrs = [-decibels(stem - true, true) for stem, true in zip(stems, truth, strict=True)]
            rows.append(
                ["none" if np.isinf(snr) else f"{snr} dB down", name, *(f"{sdr:.1f}" for sdr in sdrs)]
            )
    table(
        "Four simulated resonators, SDR in dB",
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


def offline_figures(note):
    fitted, shared = (decompose_modes(note, RATE, count=16, iterations=n) for n in (0, 30))
    power = np.abs(np.fft.rfft(shared.stems)) ** 2
    near = np.abs(np.fft.rfftfreq(len(note), 1 / RATE) - shared.frequency[:, None]) < 50
    left = [decibels(modes.attack[RINGING], note[RINGING]) for modes in (fitted, shared)]
    return [*left, 100 * power[near].sum() / power.sum()]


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
            "Left by the fit, dB",
            "Left after ADMM, dB",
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


def run(data: Path | None) -> None:
    simulation()
    real_notes(data)
    time_to_lock()
    bank_speed()
    node_speed()
