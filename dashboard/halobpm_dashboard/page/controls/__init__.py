"""The text and the controls around the plots. Each shows the state, and changes nothing but the state."""
