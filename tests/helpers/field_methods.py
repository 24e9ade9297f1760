"""Three kinds of method from the literature, written with the public names alone."""

import math

from mosaik_consensus_ed import Algorithm, record


class EventTriggered(Algorithm):
    """Gradient tracking in which an agent speaks only when it has moved from what it last said."""

    State = record(price=float, mean=float, own=float, said=(float, 2))
    Message = record(price=float, mean=float)
    parameters = {"threshold": 1.0, "decay": 0.97}
    synchronised = True

    def send(me, bus, out):
        room = bus.parameters.threshold * bus.parameters.decay**bus.steps
        if bus.steps and abs(me.price - me.said[0]) + abs(me.mean - me.said[1]) / 100 < room:
            return bus.keep_quiet()
        out.price, out.mean = me.said[:] = me.price, me.mean
        return None

    def step(me, bus, inbox):
        me.price += sum(message.price - me.said[0] for message in inbox) / 4 + 1e-3 * me.mean
        own = bus.demand_mw - bus.output_mw(me.price)
        me.mean += sum(message.mean - me.said[1] for message in inbox) / 4 + own - me.own
        me.own = own
        bus.propose(bus.output_mw(me.price), me.price)


class SubgradientPush(Algorithm):
    """Nedić and Olshevsky's, with a step that falls as 1/k."""

    State = record(mass=float, weight=float)
    Message = record(mass=float, weight=float)
    parameters = {"step": 0.05}
    synchronised = compiled = True

    def start(me, bus):
        me.weight = 1.0

    def send(me, bus, out):
        out.mass = me.mass = me.mass / (1 + bus.out_degree)
        out.weight = me.weight = me.weight / (1 + bus.out_degree)

    def step(me, bus, inbox):
        for message in inbox:
            me.mass, me.weight = me.mass + message.mass, me.weight + message.weight
        price = me.mass / me.weight
        me.mass += bus.parameters.step / bus.steps * (bus.demand_mw - bus.output_mw(price))
        bus.propose(bus.output_mw(price), price)


class Private(Algorithm):
    """Gradient tracking whose messages hide under fading Laplace noise that cancels in the sum."""

    State = record(price=float, mean=float, own=float, noise=float)
    Message = record(price=float, mean=float)
    parameters = {"scale_mw": 50.0}
    synchronised = True

    def send(me, bus, out):
        noise = bus.parameters.scale_mw * 0.9**bus.steps * math.log(bus.random() / bus.random())
        me.mean, me.noise = me.mean + noise - me.noise, noise
        out.price, out.mean = me.price, me.mean

    def step(me, bus, inbox):
        price, mean = me.price, me.mean
        for message in inbox:
            price, mean = (
                price + (message.price - me.price) / 3,
                mean + (message.mean - me.mean) / 3,
            )
        me.price = price + 1e-3 * me.mean
        own = bus.demand_mw - bus.output_mw(me.price)
        me.mean, me.own = mean + own - me.own, own
        bus.propose(bus.output_mw(me.price), me.price)
