"""Playing on a sound card. `api` is the way in, `host` runs it, and `engine_link` is its player."""
