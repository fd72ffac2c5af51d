"""The partials of the live input, by DMD in sixteen narrow bands. Pitch and chords both start from them."""
