"""The calls that users make. Each checks its arguments, and hands the work to a lower layer."""
