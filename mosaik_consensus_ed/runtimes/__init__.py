"""Who calls the agents, and carries their messages."""
