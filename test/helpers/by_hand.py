"""One real node, started in the test's process as a user would start it by hand."""

import gc
import pkgutil

import pytest

from perception_ctrl.errors import InputError


def started_by_hand(kind, *words, **options):
    """Return the node, already destroyed. `words` follow --ros-args."""
    rclpy = pytest.importorskip("rclpy")
    arguments, context = ["node", "--ros-args", *map(str, words)], rclpy.Context()
    context.init(args=arguments, domain_id=91)
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("sys.argv", arguments)
            node = pkgutil.resolve_name(f"perception_ctrl.nodes.{kind}")(context=context, **options)
        node.destroy_node()
        return node
    except InputError as error:
        refusal = str(error)
    finally:
        gc.collect()  # a half-made node must not be there for the shutdown to destroy
        context.shutdown()
    raise InputError(refusal)
