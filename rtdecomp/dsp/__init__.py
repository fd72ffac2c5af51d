"""Numba kernels: arrays in, arrays out. They know nothing of graphs, files or devices."""
