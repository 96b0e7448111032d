"""One-way conversions of what earlier releases stored. Nothing else knows their formats."""
