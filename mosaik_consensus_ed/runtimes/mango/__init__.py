"""The runtime `mango`: agents in several processes, which exchange bytes over TCP.

It shows that a method needs nothing of other agents but their messages. Its results are the same as
those of the runtime `batched`.

    runtime  The main process's side, which starts the workers and tells them when to send
    worker   A process that runs some of the agents, on the library mango-agents
    pipe     What passes between the main process and a worker
    codec    What passes from worker to worker
"""
