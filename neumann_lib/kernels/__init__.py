"""Compiled loops on plain arrays. They never see the source or the flux, so they compile once."""
