"""Synthetic sounds that several tests share."""
