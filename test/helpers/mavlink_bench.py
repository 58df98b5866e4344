"""A stand-in for PX4 on MAVLink, and our commands run against it."""

from px4_mavlink_standin import BOARD, MavlinkStandIn, free_port

from perception_ctrl.commands.main import main


class Bench:
    """The stand-in runs whenever `prepare` sleeps, on a clock that needs no waiting for."""

    def __init__(self, capsys):
        self.port, self.now, self._capsys = free_port(), 0.0, capsys
        self.px4 = MavlinkStandIn(self.port, 3, BOARD)
        self.meanwhile = lambda: None

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self.meanwhile()
        self.px4.step()

    def prepare(self, *words):
        """Return the exit code and all that was said."""
        code = main(["prepare", "--via", f"udpin:127.0.0.1:{self.port}", *map(str, words)])
        return code, "".join(self._capsys.readouterr())
