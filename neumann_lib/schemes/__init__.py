"""The named schemes and the spectral system in the form that `nl` runs on any domain."""
