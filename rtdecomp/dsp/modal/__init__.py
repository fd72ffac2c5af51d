"""Damped modes on the audio thread: finding, tracking, capturing and playing them."""
