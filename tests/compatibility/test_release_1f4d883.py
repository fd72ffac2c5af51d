"""What release 1f4d883 stored opens whole. tests/export/test_stored_states.py plays its plugin states.

That release made the files in its folder, from synthetic sound, and `heard.json` has what it made of them.
Never make them again with a later one.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtdecomp

STORED = Path(__file__).with_name("1f4d883")
RATE = 8000


def test_a_log_of_version_2_returns_to_its_capture_with_its_held_key_and_its_soundcheck(tmp_path):
    time = np.arange(6 * RATE) / RATE
    strike = 0.5 * np.sin(2 * np.pi * 1234 * time) * np.exp(-4 * (time - 0.1)) * (time >= 0.1)
    soundfile.write(tmp_path / "dry.wav", strike, RATE, "FLOAT")
    rtdecomp.render_file(STORED / "take.jsonl", tmp_path / "dry.wav", tmp_path / "again.wav")
    again = soundfile.read(tmp_path / "again.wav")[0][:44000, 0]
    heard = json.loads((STORED / "heard.json").read_text())["take"]
    assert again.reshape(-1, 2000).std(axis=1) == pytest.approx(heard, rel=0.03, abs=1e-4)
    returned = again[27000:31000]
    assert np.abs(np.fft.rfft(returned, RATE)).argmax() == pytest.approx(1234, abs=2)
