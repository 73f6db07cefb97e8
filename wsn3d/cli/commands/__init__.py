"""One module a command. Each defines `command` and `PANEL`, and imports its work inside `command`."""
