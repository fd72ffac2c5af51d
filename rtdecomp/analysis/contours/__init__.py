"""What the melody and the notes both start from: DMD features of a recording, and pitch contours on them."""
