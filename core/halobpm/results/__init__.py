"""What the front ends draw and say about an analysis. It serves them alone, and may change."""
