"""What an algorithm is written against: one agent's memory, local view and messages."""
