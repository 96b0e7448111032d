"""What the library is measured against: plain loops, finite elements, and a stopwatch."""
