"""Who senses and who relays: problems, plans, their checker, the bound and the strategies."""
