"""What the plots draw, as arrays on true coordinates. The page and the exports share these."""
