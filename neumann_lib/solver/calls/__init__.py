"""The public calls, which check their arguments and hand the work down."""
