"""The notes of a recording, of all its parts or of its melody, as a score and as stems."""
