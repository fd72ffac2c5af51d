"""Which instrument of a library played each note of a mix, and which share of the sound is that note."""
