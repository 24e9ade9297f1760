"""The method `optimal`. docs/optimal.md gives its mathematics."""
