"""Pixels, rings, and transforms of any spin."""
