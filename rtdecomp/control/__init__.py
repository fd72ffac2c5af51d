"""MIDI and OSC: decoding, mapping and learning."""
