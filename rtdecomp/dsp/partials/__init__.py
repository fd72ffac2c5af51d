"""Measuring the partials of a pitched sound, and singing them back changed."""
