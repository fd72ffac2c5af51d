"""The performer's web page."""
