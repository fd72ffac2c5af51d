"""What is playing. `player` owns it, and a host adds only a clock, input and output."""
