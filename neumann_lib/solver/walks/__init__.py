"""Walks with damping, interfaces and patches; and the default method's coupled walks."""
