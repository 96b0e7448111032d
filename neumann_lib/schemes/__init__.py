"""Ways to walk. Each turns a problem and starting points into blocks."""
