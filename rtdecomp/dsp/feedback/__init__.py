"""Loudspeakers in the same room as the microphone: the canceller, and the howl guard."""
