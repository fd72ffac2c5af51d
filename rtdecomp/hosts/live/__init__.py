"""Playing on a sound card. `api` is the way in, `show` runs it, and `stage` talks to the audio thread."""
