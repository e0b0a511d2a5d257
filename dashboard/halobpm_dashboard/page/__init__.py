"""One viewer's page: its state, its controls and its tabs."""
