"""The client, the shell's orders, the live page and restarts, on the nodes over real DDS."""

import http.client
import json
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import threading

import psutil
import pytest
from browsing import needs_browser, opened
from nav_msgs.msg import Path
from rcl_interfaces.srv import GetParameters
from rclpy.serialization import deserialize_message
from starting import FLY, ROOT, Listener, Started, wait_for
from std_srvs.srv import Trigger

from perception_ctrl import client, wire
from perception_ctrl.dashboard.server import Server
from perception_ctrl.errors import InputError
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.records import signals

DOMAIN = 81
PLANT = (*FLY, "--simulator=plant", "--mission=none", "--sensors=mocap")
PLANT += ("--set=sensors.imu_rate=100", "--set=plant.speed=4")


@pytest.fixture(autouse=True)
def domain(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", str(DOMAIN))


def order(*words):
    command = [sys.executable, "-m", "perception_ctrl", "order", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


def comes_to_rest(vehicle):
    wait_for(lambda: math.hypot(*vehicle.velocity) < 0.05, "a hold")
    vehicle.sleep(3.0)
    return vehicle.phase == "flying" and math.hypot(*vehicle.velocity) < 0.1


def test_a_script_and_a_shell_fly_and_one_that_dies_leaves_a_hold(tmp_path):
    (file := tmp_path / "path.csv").write_text("t,x,y,z\n0,0,0,1\n0.3,1,1,1\n")
    before = dict(os.environ)
    with Started([*PLANT, "--out=out"], tmp_path, DOMAIN) as run, client.connect() as vehicle:
        assert os.environ == before
        vehicle.set({"limits.speed": 3, "gains.k": 3.5, "gains.k_c": (0.3, 0.3, 0.2)})
        vehicle.take_off(height=1.5)
        assert vehicle.phase == "flying" and vehicle.position[2] == pytest.approx(1.5, abs=0.1)
        with pytest.raises(client.Refused, match=r"limits\.speed, 3"):
            vehicle.go_to((1, 0, 1), speed=4)
        with pytest.raises(client.Refused, match="land first"):
            vehicle.set({"limits.speed": 5})
        code, said = order("fly", str(file))
        assert code == 0 and re.search(r"path.csv:\d.*slowed.*done", said, re.DOTALL), said
        assert vehicle.position == pytest.approx((1, 1, 1), abs=0.1)
        code, said = order("go_to", "-900", "0", "1")
        assert code == 2 and "refused: it is beyond fence.radius" in said
        for number in (signal.SIGKILL, signal.SIGINT):
            # A job in the background inherits SIGINT as ignored.
            script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
            script += "from perception_ctrl import client; client.connect().go_to((190, 0, 1))"
            with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as child:
                wait_for(lambda: vehicle.velocity[0] > 1.0, "the script's order")
                child.send_signal(number)
                child.communicate()
            assert comes_to_rest(vehicle) and vehicle.position[0] < 100
        assert run.output.count("holding: the program that gave the order has stopped") == 2
        assert load_vehicle(str(vehicle.save())).limits.speed == 3
        vehicle.land()
        assert vehicle.phase == "landed"


def test_the_example_flies_two_vehicles_at_once(tmp_path):
    one, two = ([*PLANT, "--single-process", "--no-record", f"--namespace={n}"] for n in "ab")
    with Started(one, tmp_path, DOMAIN), Started(two, tmp_path, DOMAIN):
        command = [sys.executable, ROOT / "examples" / "square.py", "a", "b"]
        lines = subprocess.check_output(command, text=True).splitlines()
    assert {"a: landed", "b: landed"} <= set(lines) and len(lines) == 10
    assert {line[0] for line in lines[:5]} == {"a", "b"}


def test_a_laws_own_parameter_is_tuned_on_the_nodes(tmp_path):
    command = [*PLANT, "--out=out", "--set=law.attitude=geometric:Attitude"]
    path = os.pathsep.join([str(ROOT / "examples"), *filter(None, sys.path)])
    with Started(command, tmp_path, DOMAIN, PYTHONPATH=path) as run, client.connect() as vehicle:
        assert vehicle.get("law.parameters.frequency") == 9.0
        vehicle.set({"law.parameters.frequency": 7})
        with pytest.raises(client.Refused, match="outside 1 to 60"):
            vehicle.set({"law.parameters.frequency": 70})
        with Listener(run, DOMAIN) as listener:
            asked = GetParameters.Request(names=["law.parameters.frequency"])

            def flown():
                return listener.call(GetParameters, "attitude_loop/get_parameters", asked).values

            wait_for(lambda: flown()[0].double_value == 7.0, "attitude_loop to take it")


def test_nobody_there_is_a_timeout_and_a_bad_name_is_refused():
    with pytest.raises(TimeoutError, match="namespace /nobody"):
        client.connect("nobody", timeout=0.2)
    with pytest.raises(InputError, match="not a ROS name"):
        client.connect("no body")


def test_each_node_restarts_on_the_ground_with_what_was_set_and_one_can_be_the_users(tmp_path):
    command = [*PLANT, "--without=position_loop", "--out=out"]
    with Started(command, tmp_path, DOMAIN) as run, Listener(run, DOMAIN) as listener:
        told = wait_for(lambda: re.search("position_loop is left out.*: (.*)", run.output), "it")
        own = [
            sys.executable,
            "-m",
            "perception_ctrl.nodes.position_loop",
            *shlex.split(told[1])[4:],
        ]
        with client.connect() as vehicle:
            vehicle.set({"gains.k_x": 0.5, "takeoff.height": 1.3, "feedforward.snap": False})
            up = vehicle.take_off(wait=False)
            wait_for(lambda: up.cause == "waiting for position_loop", "only that to be awaited")
            with Started(own, tmp_path, DOMAIN):
                up.wait()
                assert not listener.call(
                    Trigger, "attitude_loop/restart", Trigger.Request()
                ).success
                vehicle.land()
                for node in ("supervisor", "attitude_loop", "bias_observer"):
                    process = run.node(node)
                    started = {child.pid for child in process.children()}
                    assert listener.call(Trigger, f"{node}/restart", Trigger.Request()).success
                    wait_for(lambda p=process, s=started: {c.pid for c in p.children()} - s, node)
                wait_for(lambda: run.output.count("]: ready\n") >= 2, "the new supervisor")
                vehicle.take_off()
                assert vehicle.position[2] == pytest.approx(1.3, abs=0.1)
                vehicle.step("x")
                vehicle.land()
        run.node("supervisor").terminate()
        wait_for(lambda: "supervisor was stopped. On the ground, start it" in run.output, "advice")
        run.child.terminate()
        run.finish()
    (step,) = signals.steps(tmp_path / "out")
    assert step.rise_time > 3.0  # 2 s with the file's gain
    fed = signals.load(tmp_path / "out", "state/setpoint.fed_forward")["state/setpoint.fed_forward"]
    assert not fed.at(step.start + step.time).any()


@needs_browser
def test_a_gain_is_halved_on_the_live_page_and_the_step_changes_and_is_saved(tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    with Started([*PLANT, "--dashboard", "--out=out"], tmp_path, DOMAIN) as run:
        address = wait_for(lambda: re.search(r"live page: (\S+)", run.output), "the address")[1]
        (server,) = run.running(".__main__")
        listening = [c.laddr.ip for c in server.net_connections("tcp") if c.status == "LISTEN"]
        assert listening == ["127.0.0.1"]
        with opened(address) as page:

            def click(name):
                page.get_by_role("button", name=name, exact=True).click()

            def step():
                click("x")
                expect(page.locator("#order")).to_have_text("step x: accepted")
                expect(page.locator("#order")).to_have_text("step x: done")

            expect(page.locator("#phase")).to_have_text("ready")
            click("Land")
            expect(page.locator("#said")).to_have_text("the phase is 'ready'")
            click("Take off")
            expect(page.locator("#phase")).to_have_text("flying")
            expect(page.locator("#sensors")).to_contain_text(re.compile("position.*used"))
            step()
            gain = page.locator("input[name='gains.k']")
            gain.fill("0.2")
            gain.press("Enter")
            expect(page.locator("[id='gains.k-said']")).to_contain_text("k > k_x")
            expect(gain).to_have_value("4")
            margins = page.inner_text("#margins")
            page.click("[name='gains.k_x½']")
            expect(page.locator("input[name='gains.k_x']")).to_have_value("0.5")
            expect(page.locator("#margins")).not_to_have_text(margins, use_inner_text=True)
            step()
            rows = page.locator("#responses tr")
            expect(rows.nth(2)).to_have_text(re.compile(r"last\d\.\d\d s.*k_x 0.5"))
            before, last = (
                float(rows.nth(n).locator("td").nth(1).inner_text()[:4]) for n in (1, 2)
            )
            assert last > 1.4 * before
            heights = page.evaluate("document.getElementById('position').plot.lines[2].y")
            assert heights[-1] == pytest.approx(1.0, abs=0.1)
            click("Save")
            expect(page.locator("#said")).to_contain_text("wrote")
            assert load_vehicle(page.inner_text("#said")[6:]).gains.k_x == 0.5
            server.kill()
            expect(page.locator("#phase")).to_have_text("not connected")
        with client.connect() as vehicle:
            vehicle.land()
    assert "Traceback" not in run.output and not psutil.pid_exists(server.pid)


def test_only_our_own_page_can_read_or_command():
    heard = []

    class Flight:
        def state(self, since):
            return {}

        def command(self, text):
            heard.append(json.loads(text))
            return ""

    with Server(Flight()) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        port, secret = server.server_port, server.secret

        def status(method, path, body=None, **headers):
            connection = http.client.HTTPConnection("127.0.0.1", port)
            connection.request(method, path, body, headers)
            return connection.getresponse().status

        assert status("POST", f"/{secret}/command", "1", Origin=f"http://127.0.0.1:{port}") == 200
        assert status("GET", f"/{secret}/state?since=x", Host="localhost:9") == 200
        for path, headers in (
            ("/command", {}),
            (f"/{secret[:-1]}/command", {}),
            (f"/{secret}/command", {"Origin": "http://other.example"}),
            (f"/{secret}/command", {"Origin": f"http://127.0.0.1:{port + 1}"}),
            (f"/{secret}/command", {"Origin": "null"}),
            (f"/{secret}/command", {"Host": f"rebound.example:{port}"}),
        ):
            assert status("POST", path, "2", **headers) == 403
            assert status("GET", path.replace("command", "state"), **headers) == 403
        assert status("GET", f"/{secret}/command") == status("GET", f"/{secret}/../x") == 403
        assert status("POST", f"/{secret}/command", "3" * 5000) == 413
        server.shutdown()
    assert heard == [1]


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_path_is_what_rclpy_reads(count):
    places = [(1.0 + at, 2.0, 3.0) for at in range(count)]
    path = deserialize_message(wire.encode_path(places), Path)
    read = [(p.pose.position.x, p.pose.position.y, p.pose.position.z) for p in path.poses]
    assert read == places and path.header.frame_id == "map"
