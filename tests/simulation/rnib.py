"""The store of node state. It can lose its data, and a node's record comes back only when the node connects again."""

from submgr_core.nodes.known import READS_UNTIL_REMOVED


class Rnib:
    def __init__(self, world):
        self._world = world
        self.records = {node.name: node.state for node in world.nodes}

    @property
    def lost(self):
        return [node for node in self._world.nodes if node.name not in self.records]

    def write(self, state, lag):
        """The operator reads it after `lag` seconds."""
        self.records[state.name] = state
        self._world.later(lag, self._report, state.name)
        self._poll(after=lag)

    def lose_data(self):
        """Only once the operator has read it all: no one could act on a reconnect of which no trace is left."""
        process = self._world.process
        if process and process.serving and process.known_nodes.nodes == self.records and not self.lost:
            self._world.note("node state is lost")
            self.records = {}
            if self._world.random.random() < 0.5:  # Redis restarted, as opposed to being flushed.
                process.known_nodes.distrust()
            self._poll(after=0)

    def read_all(self):
        if process := self._world.process:
            for state in self.records.values():
                process.known_nodes.report(state)
            process.known_nodes.count_absent(self.records)
            process.links.on_health(None)

    def _report(self, name):
        if self._world.process and name in self.records:
            self._world.process.known_nodes.report(self.records[name])

    def _poll(self, after):
        """Polls change nothing while every record is there, so those are left out to keep a seed cheap."""
        for count in range(READS_UNTIL_REMOVED + 2) if self.lost else ():
            self._world.later(after + count + 0.5, self.read_all)
