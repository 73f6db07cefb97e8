"""The experiments of the paper, Figs. 3 to 11."""
