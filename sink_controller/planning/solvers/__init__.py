"""The programs and heuristics that strategies solve with. None of them knows which strategy is asking."""
