"""What tries a preset or a set-up: the validator, the headroom, the doctor and the demo."""
