"""One self-contained HTML page on a sweep. Python works out the figures, and the templates draw them."""
