"""Live pitch: candidates from the partials, a small learned scorer, and the notes that were meant."""
