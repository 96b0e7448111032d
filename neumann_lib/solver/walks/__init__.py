"""The reflected diffusion on any domain, with damping and interfaces; and its scores."""
