"""Which one change to a site lengthens its life most."""
