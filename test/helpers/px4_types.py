"""Real, wire-compatible px4_msgs packages, generated from the field lists in px4_fields.txt.

ROS's own generators are called directly and their output is compiled as three units, which takes
seconds where a CMake build takes minutes. A package needs nothing but its place on PYTHONPATH.
"""

import fcntl
import functools
import hashlib
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

RELEASES = ("1.15", "1.16", "1.17", "main")
TYPE_SUPPORTS = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
# The generated files share two static names.
_INCLUDE = (
    '#define toplevel_type_raw_source source{0}\n#define idl_encoding idl{0}\n#include "{1}"\n'
)


def definitions(release):
    """Return the text of each .msg file of a release."""
    found = {}
    for paragraph in Path(__file__).with_name("px4_fields.txt").read_text().split("\n\n")[1:]:
        name, *words = paragraph.split()
        version = words[RELEASES.index(release)]
        lines = [] if version == "-" else [f"uint32 MESSAGE_VERSION = {version}"]
        for word in words[len(RELEASES) :]:
            field, _, only = word.partition("@")
            if word.endswith(":"):
                kind = word[:-1]
            elif not only or release in only.split(","):
                lines.append(f"{kind} {field}")
        found[name] = "\n".join(lines) + "\n"
    return found


def missing_tool():
    """Return what generation lacks on this machine, or ""."""
    for module in ("rosidl_adapter", "rosidl_generator_type_description", *TYPE_SUPPORTS):
        if importlib.util.find_spec(module) is None:
            return module
    return "" if shutil.which("c++") else "a C++ compiler"


def package(release):
    """Return the directory that holds a release's px4_msgs, generating it once."""
    import rclpy

    key = repr((definitions(release), Path(__file__).read_text(), sys.version, rclpy.__file__))
    key += str(Path(rclpy.__file__).stat().st_mtime)
    cache = Path(tempfile.gettempdir()) / f"perception_ctrl_px4_msgs_{os.getuid()}"
    cache.mkdir(mode=0o700, exist_ok=True)
    target = cache / hashlib.sha256(key.encode()).hexdigest()[:16]
    with target.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not target.exists():
            # The template engine takes over sys.stdout, so it gets a process of its own.
            subprocess.run([sys.executable, __file__, release, target], check=True)
    return target


def generate(messages, target):
    """Build px4_msgs from {name: text of its .msg} into the new directory `target`."""
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        work = Path(scratch)
        _write_sources(messages, work)
        _compile(work)
        (work / "py").rename(target)


def _prefix():
    return next(
        Path(prefix)
        for prefix in (*os.environ.get("AMENT_PREFIX_PATH", "").split(":"), sys.prefix)
        if Path(prefix, "share/rosidl_generator_c").is_dir()
    )


def _write_sources(messages, work):
    import rosidl_generator_c
    import rosidl_generator_py
    import rosidl_parser.parser
    import rosidl_typesupport_c
    import rosidl_typesupport_fastrtps_c
    import rosidl_typesupport_introspection_c
    from rosidl_adapter.msg import convert_msg_to_idl
    from rosidl_generator_type_description import generate_type_hash

    # Each generator would parse every file again.
    rosidl_parser.parser.parse_idl_string = functools.cache(rosidl_parser.parser.parse_idl_string)
    (work / "msg").mkdir()
    for name, text in messages.items():
        (work / f"msg/{name}.msg").write_text(text)
        convert_msg_to_idl(work, "px4_msgs", Path(f"msg/{name}.msg"), work / "msg")

    def arguments(generator):
        templates = _prefix() / "share" / generator / "resource"
        output = work / generator.removeprefix("rosidl_").removeprefix("generator_") / "px4_msgs"
        (output / "msg").mkdir(parents=True)
        for template in templates.glob("*visibility_control.h.in"):
            text = template.read_text().replace("@PROJECT_NAME@", "px4_msgs")
            text = text.replace("@PROJECT_NAME_UPPER@", "PX4_MSGS")
            (output / "msg" / template.stem).write_text(text)
        hashes = work / "type_description/px4_msgs/msg"
        values = {
            "package_name": "px4_msgs",
            "output_dir": str(output),
            "template_dir": str(templates),
            "idl_tuples": [f"{work}:msg/{name}.idl" for name in messages],
            "target_dependencies": [],
        }
        if generator == "rosidl_generator_c":
            values["type_description_tuples"] = [f"msg/{n}.idl:{hashes}/{n}.json" for n in messages]
        (work / "arguments.json").write_text(json.dumps(values))
        return str(work / "arguments.json")

    generate_type_hash(arguments("rosidl_generator_type_description"))
    rosidl_generator_c.generate_c(arguments("rosidl_generator_c"))
    rosidl_typesupport_fastrtps_c.generate_typesupport_fastrtps_c(arguments(TYPE_SUPPORTS[0]))
    rosidl_typesupport_introspection_c.generate_c(arguments(TYPE_SUPPORTS[1]))
    rosidl_typesupport_c.generate_c(arguments("rosidl_typesupport_c"), TYPE_SUPPORTS)
    rosidl_generator_py.generate_py(arguments("rosidl_generator_py"), ["rosidl_typesupport_c"])


def _compile(work):
    import numpy

    prefix, output = _prefix(), work / "py/px4_msgs"
    includes = [*work.iterdir(), prefix / "include", *(prefix / "include").iterdir()]
    includes += [sysconfig.get_path("include"), numpy.get_include()]
    built = []

    def build(name, compiler, suffix, patterns, *libraries):
        sources = sorted(source for pattern in patterns for source in work.glob(pattern))
        unit = work / f"unit{suffix}"
        unit.write_text("".join(_INCLUDE.format(*pair) for pair in enumerate(sources)))
        command = [compiler, "-shared", "-fPIC", "-O0", "-w", unit, "-o", output / name, *built]
        command += [f"-I{path}" for path in includes if Path(path).is_dir()]
        command += [f"-L{prefix}/lib", *(f"-l{library}" for library in libraries)]
        command += [f"-Wl,-soname,{name}", "-Wl,-rpath,$ORIGIN"]
        subprocess.run(command, check=True)
        built.extend(["-Wl,--no-as-needed", output / name])

    # ROS opens the type supports by these names, and finds them loaded already.
    fastrtps, introspection = (f"libpx4_msgs__{support}.so" for support in TYPE_SUPPORTS)
    patterns = ["c/**/*.c", "typesupport_introspection_c/**/*.c"]
    build(introspection, "cc", ".c", patterns, "rosidl_runtime_c", "rcutils", TYPE_SUPPORTS[1])
    patterns = ["typesupport_fastrtps_c/**/*.cpp", "typesupport_c/**/*.cpp"]
    build(fastrtps, "c++", ".cpp", patterns, "fastcdr", "rosidl_typesupport_c", TYPE_SUPPORTS[0])
    build("px4_msgs_s__rosidl_typesupport_c.so", "cc", ".c", ["py/**/*.c"])
    (output / "__init__.py").touch()


if __name__ == "__main__":
    generate(definitions(sys.argv[1]), Path(sys.argv[2]))
