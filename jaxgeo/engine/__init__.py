"""Host loops that run the core within a memory budget: chunks, checks and repairs."""
