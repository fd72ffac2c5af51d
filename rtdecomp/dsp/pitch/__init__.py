"""Live pitch: DMD in sixteen narrow bands, and a small learned scorer over its partials."""
