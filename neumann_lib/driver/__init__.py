"""Runs batches of walks: seeds, threads or executor, progress and checkpoints."""
