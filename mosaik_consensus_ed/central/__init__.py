"""The centralized dispatchers."""
