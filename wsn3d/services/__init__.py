"""The processes that serve a real network. They load nothing of the emulator."""
