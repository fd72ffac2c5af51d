"""Non-negative CP decomposition of many clips' spectrograms into notes, rhythms and where they occur."""
