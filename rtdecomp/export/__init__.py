"""Freezes a preset into a native plugin: its kernels, its prepared memory, and the C layer in `c/`."""
