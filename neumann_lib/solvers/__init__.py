"""Estimators: they score the blocks of a scheme, and turn tallies into answers."""
