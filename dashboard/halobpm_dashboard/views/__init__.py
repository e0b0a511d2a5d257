"""The parts of the page. Each shows the state, and changes nothing but the state."""
