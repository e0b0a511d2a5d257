"""The `page` export: one HTML file with no server behind it, in which the candidates still switch."""
