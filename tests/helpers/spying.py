"""Looks at the product's methods and agents, or repeats their values, while a real study runs."""

from mosaik_consensus_ed.agents.bus import INPUTS, OUTPUTS, SETTINGS, SHARED


def watch(patch, owner, name, look):
    """After each call, `look` gets the object, the result and the arguments."""
    method = getattr(owner, name)

    def watched(self, *given):
        result = method(self, *given)
        look(self, result, *given)
        return result

    patch.setattr(owner, name, watched)


def replaying(patch, owner, name, is_argument=False):
    """The second study gets what the first has got. Gives the function that starts it."""
    method = getattr(owner, name)
    kept = []

    def recorded(self, *given):
        kept.append(given[0] if is_argument else method(self, *given))
        return method(self, *given) if is_argument else kept[-1]

    def start(edit=lambda value: value):
        def replayed(self, *_):
            return method(self, edit(kept.pop(0))) if is_argument else kept.pop(0)

        patch.setattr(owner, name, replayed)

    patch.setattr(owner, name, recorded)
    return start


KNOWN = [*INPUTS, *SETTINGS, *SHARED, *OUTPUTS]


def local_views(views):
    """All that each agent has been handed, or has worked out, as text that is exact."""
    return [
        repr([row[KNOWN].item(), *(table[agent].tolist() for table in views.tables.values())])
        for agent, row in enumerate(views.buses)
    ]
