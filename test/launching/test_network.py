"""Who can reach a node, tried from other hosts: network namespaces on a bridge of their own."""

import contextlib
import os
import shutil
import subprocess
import sys
import time

import pytest

from perception_ctrl.launching import network

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
PROFILES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
# Each says its name on one topic, and prints the names that it hears.
TALKER = """if True:
    import sys, rclpy
    from std_msgs.msg import String
    name, heard = sys.argv[1], set()
    if name.startswith("ours"):
        from perception_ctrl.nodes.starting import start_ros
        start_ros()
    else:
        rclpy.init()
    node = rclpy.create_node(name)
    def hear(message):
        if message.data not in heard:
            heard.add(message.data)
            print(message.data, flush=True)
    node.create_subscription(String, "names", hear, 50)
    publisher = node.create_publisher(String, "names", 10)
    node.create_timer(0.2, lambda: publisher.publish(String(data=name)))
    rclpy.spin(node)
"""
LAB = """
    mount -t tmpfs none /run; ip link add lan type bridge; ip link set lan up
    for n in 1 2 3; do
        ip netns add h$n; ip link add v$n type veth peer eth0 netns h$n
        ip link set v$n master lan up
        ip -n h$n addr add 10.99.0.$n/24 dev eth0
        ip -n h$n link set lo up; ip -n h$n link set eth0 up; ip -n h$n route add default dev eth0
    done
    talk() { ip netns exec h$1 env PERCEPTION_CTRL_NETWORK=$3 "$PYTHON" -c "$TALKER" $2 >$2 & }
    talk 1 ours_local ""; talk 1 ours_lan lan; talk 1 ours_named 10.99.0.2
    talk 1 tool; talk 2 mocap; talk 3 stranger
    read _
"""
# As its own init, the shell takes every talker with it.
UNSHARE = ("unshare", "--map-root-user", "--net", "--mount", "--pid", "--fork", "--kill-child")


def can_make_hosts():
    trial = [*UNSHARE, "ip", "link", "add", "lan", "type", "veth"]
    return shutil.which("unshare") and subprocess.run(trial, capture_output=True).returncode == 0


@pytest.mark.skipif(not can_make_hosts(), reason="needs iproute2 and network namespaces")
def test_only_the_hosts_that_were_asked_for_reach_us_and_tools_here_always_do(tmp_path):
    pytest.importorskip("rclpy")
    from starting import wait_for

    ours = {"ours_local", "ours_lan", "ours_named"}
    expected = {
        "ours_local": {*ours, "tool"},
        "ours_named": {*ours, "tool", "mocap"},
        "ours_lan": {*ours, "tool", "mocap", "stranger"},
        "mocap": {"ours_named", "ours_lan", "tool", "mocap", "stranger"},
        "stranger": {"ours_lan", "tool", "mocap", "stranger"},
        "tool": {*ours, "tool", "mocap", "stranger"},
    }

    def heard():
        return {
            path.name: set(path.read_text().split())
            for path in map(tmp_path.joinpath, expected)
            if path.exists()
        }

    given = {RANGE: "SUBNET", "PYTHON": sys.executable, "TALKER": TALKER, "ROS_LOG_DIR": "log"}
    environment = {n: v for n, v in os.environ.items() if n != "ROS_LOCALHOST_ONLY"} | given
    with subprocess.Popen(
        [*UNSHARE, "sh", "-ec", LAB], cwd=tmp_path, env=environment, stdin=subprocess.PIPE
    ):
        with contextlib.suppress(AssertionError):  # the comparison below says more
            wait_for(
                lambda: all(heard().get(n, set()) >= s for n, s in expected.items()), "all", 60
            )
        time.sleep(4.0)  # participants announce themselves every 3 s
    assert heard() == expected


@pytest.mark.parametrize("name", [*PROFILES, "ROS_DISCOVERY_SERVER", "ROS_STATIC_PEERS"])
def test_a_setting_that_would_lead_elsewhere_counts_only_on_the_lan(name):
    changes, warning = network.node_variables({name: "mine"}, "rmw_fastrtps_cpp")
    assert "mine" not in ({name: "mine"} | changes).values() and not warning
    given = {name: "mine", network.VARIABLE: "lan"}
    changes, warning = network.node_variables(given, "rmw_fastrtps_cpp")
    assert name not in changes and bool(warning) == (name in PROFILES)


@pytest.mark.parametrize(
    ("distribution", "name", "value"),
    [("humble", "ROS_LOCALHOST_ONLY", "1"), ("jazzy", RANGE, "LOCALHOST")],
)
def test_another_dds_is_kept_local_by_ros_itself(distribution, name, value):
    given = {"ROS_DISTRO": distribution, RANGE: "SUBNET", "ROS_LOCALHOST_ONLY": "0"}
    assert network.node_variables(given, "rmw_cyclonedds_cpp")[0][name] == value


@pytest.mark.parametrize(
    "text", ["localhost, 10.0.0.2", "[127.0.0.1,10.0.0.2]", "127.0.0.1;10.0.0.2"]
)
def test_hosts_are_listed_as_people_list_them(text):
    assert network.checked(text) == "127.0.0.1,10.0.0.2"
