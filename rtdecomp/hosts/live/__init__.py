"""Playing on a sound card. `api` is the way in, `host` runs it, and `engine_link` feeds the engine."""
