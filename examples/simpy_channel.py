"""Links with a bandwidth, a latency and a queue, in SimPy. Needs the extra "examples".

consensus-ed run --grid case14 --channel examples/simpy_channel.py:SlowLinks
"""

import simpy

from mosaik_consensus_ed import Channel


class SlowLinks(Channel):
    """Each direction of a link sends one message at a time. A full queue drops its oldest."""

    def __init__(self, bits_per_s=19_200, latency_s=0.005, queue_length=4):
        self.bits_per_s, self.latency_s, self.queue_length = bits_per_s, latency_s, queue_length
        self.simulation, self.queues, self.arrived = simpy.Environment(), {}, []

    def send(self, time_s, sender, receiver, data):
        if (sender, receiver) not in self.queues:
            self.queues[sender, receiver] = simpy.Store(self.simulation)
            self.simulation.process(self.transmit(sender, receiver))
        queue = self.queues[sender, receiver]
        if len(queue.items) == self.queue_length:
            del queue.items[0]
        queue.put(data)

    def transmit(self, sender, receiver):
        while True:
            data = yield self.queues[sender, receiver].get()
            yield self.simulation.timeout(8 * len(data) / self.bits_per_s)
            flight = self.simulation.timeout(self.latency_s, (sender, receiver, data))
            flight.callbacks.append(lambda event: self.arrived.append(event.value))

    def receive(self, time_s):
        self.simulation.run(until=time_s)
        arrived, self.arrived = self.arrived, []
        return arrived
