"""The ways out. Each sends messages from the outbox, and says why when it cannot."""
