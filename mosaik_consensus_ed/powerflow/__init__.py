"""The ways to solve a power flow, with their starts and their one fallback."""
