"""Kernels that imitate a target with fixed elements, live and offline."""
