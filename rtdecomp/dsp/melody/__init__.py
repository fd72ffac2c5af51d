"""Kernels of the offline melody and note analyses. They never run on the audio thread."""
