"""The runtime `mango`: agents in several processes, which exchange bytes over TCP."""
