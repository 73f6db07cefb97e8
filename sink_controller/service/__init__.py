"""The controller: fleet state, timetables, the round loop and the store."""
