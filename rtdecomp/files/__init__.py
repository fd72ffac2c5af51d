"""Audio, MIDI, tables, plots and models on disk."""
