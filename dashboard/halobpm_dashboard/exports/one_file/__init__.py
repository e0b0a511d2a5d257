"""The `page` export: one HTML file with no server behind it, in which the candidates still switch."""

from .document import one_file_page

__all__ = ["one_file_page"]
