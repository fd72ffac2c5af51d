import numpy as np

from rtdecomp.base.music import key_to_hz

RATE = 48000


def tone(key, seconds=0.5, *, harmonics=1, decay=0.0, level=0.1, rate=RATE):
    t = np.arange(round(seconds * rate)) / rate
    wave = sum(np.sin(2 * np.pi * key_to_hz(key) * h * t) / h for h in range(1, harmonics + 1))
    return (level * wave * np.exp(-decay * t) * np.minimum(1, (seconds - t) / 0.01)).astype(np.float32)


def silence(seconds, rate=RATE):
    return np.zeros(round(seconds * rate), np.float32)


def hit(seed, seconds=0.3, decay=30, rate=RATE):
    t = np.arange(round(seconds * rate)) / rate
    return (0.15 * np.random.default_rng(seed).normal(size=len(t)) * np.exp(-decay * t)).astype(np.float32)


def babble(seconds=4.0):
    """Gliding syllables with breath: something for every method to work at."""
    t = np.arange(round(seconds * RATE)) / RATE
    phase = 2 * np.pi * np.cumsum(260 * 2 ** (0.5 * np.sin(2.3 * t) + 0.2 * np.sin(11 * t))) / RATE
    voice = sum(np.sin(h * phase) / h * (1.2 + np.sin(5 * t + h)) for h in range(1, 9))
    breath = 0.2 * np.random.default_rng(0).normal(size=len(t))
    return (0.04 * (voice + breath) * np.sin(2 * np.pi * 1.5 * t) ** 2).astype(np.float32)


def decibels(signal, reference):
    return 10 * np.log10((np.mean(np.square(signal)) + 1e-30) / np.mean(np.square(reference)))


def strongest_key(audio, rate=RATE):
    spectrum = np.abs(np.fft.rfft(audio * np.hanning(len(audio)), 1 << 18))
    return 69 + 12 * np.log2(spectrum.argmax() * rate / (1 << 18) / 440)
