"""Ways to look at a results folder: a page, a live dashboard, a table in the terminal, and CSV."""
