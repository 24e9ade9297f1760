"""A distributed algorithm of your own: consensus on the price, with tracking of the mismatch.

consensus-ed compare --grid case14 --methods optimal admm examples/own_algorithm.py:Tracking
"""

from mosaik_consensus_ed import Algorithm, record

GAIN = 0.005  # rise in price for each MW that is missing. The setting `gain` replaces it.


class Tracking(Algorithm):
    State = record(price=float, missing_mw=float, own_mw=float)
    Message = record(price=float, missing_mw=float, degree=int)
    synchronised = True  # a lost message would take a part of the mismatch with it

    def start(me, bus):
        me.missing_mw = me.own_mw = 0.0

    def send(me, bus, out):
        out.price, out.missing_mw, out.degree = me.price, me.missing_mw, len(bus.neighbours)

    def step(me, bus, inbox):
        price, missing_mw = me.price, me.missing_mw
        for message in inbox:
            weight = 1 / (1 + max(len(bus.neighbours), message.degree))
            price += weight * (message.price - me.price)
            missing_mw += weight * (message.missing_mw - me.missing_mw)
        me.price = price + (bus.gain if bus.gain > 0 else GAIN) * me.missing_mw
        p_mw = bus.output_mw(me.price)
        own_mw = bus.demand_mw + bus.loss_mw - p_mw
        me.missing_mw, me.own_mw = missing_mw + own_mw - me.own_mw, own_mw
        bus.propose(p_mw, me.price)
