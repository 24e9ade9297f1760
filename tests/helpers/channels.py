"""Channels as users write them, settings for bad links, and the columns that count traffic."""

import heapq
import itertools
import random
from collections import Counter

import numpy as np

from mosaik_consensus_ed import Channel

BAD_LINKS = {"link_loss": 0.2, "link_delay": 1}
COUNTS = ["rounds", "messages", "numbers_sent", "bytes_sent", "max_message_bytes"]


class Post(Channel):
    def __init__(self, spoil=lambda count, item: item):
        self.waiting, self.sizes, self.spoil = [], [], spoil

    def send(self, time_s, sender, receiver, data):
        self.sizes.append(len(data))
        self.waiting.append(self.spoil(len(self.sizes), (sender, receiver, data)))

    def receive(self, time_s):
        arrived, self.waiting = self.waiting, []
        return arrived


class Radio(Channel):
    """Sends one packet after another. It may lose some, shuffle them, or have a short queue."""

    def __init__(self, bit_s, loss=0.0, jitter_s=0.0, queue_s=np.inf):
        self.bit_s, self.loss, self.jitter_s, self.queue_s = bit_s, loss, jitter_s, queue_s
        self.free_s, self.flying, self.order = Counter(), [], itertools.count()
        self.random, self.bytes, self.sizes = random.Random(0), Counter(), []

    def send(self, time_s, sender, receiver, data):
        link = sender, receiver
        self.sizes.append(len(data))
        if self.free_s[link] - time_s > self.queue_s:
            return
        self.bytes[link] += len(data)
        self.free_s[link] = max(time_s, self.free_s[link]) + 8 * len(data) / self.bit_s
        if self.random.random() >= self.loss:
            due_s = self.free_s[link] + self.random.uniform(0, self.jitter_s)
            heapq.heappush(self.flying, (due_s, next(self.order), (*link, data)))

    def receive(self, time_s):
        while self.flying and self.flying[0][0] <= time_s:
            yield heapq.heappop(self.flying)[2]
