"""Placement and promises for Swarms unlike the one that the tests can start."""

import pytest

from workbench.challenge_sdk import DockerLimits, DockerRunSpec
from workbench.challenge_sdk._backends.swarm_nodes import Node, place
from workbench.challenge_sdk._backends.swarm_template import broken_promises, task_template
from workbench.challenge_sdk._transport.report import Start

GIB = 1 << 30


def node(name, cpus, gibibytes, version=(29, 0)):
    return Node(name, name, True, False, {}, version, cpus, gibibytes * GIB, ())


def job(**limits):
    return DockerRunSpec("image", ("true",), limits=DockerLimits(**limits))


NODES = [node("small", 1, 2), node("large", 16, 64), node("ancient", 64, 512, (19, 3))]


def test_defaults_shrink_quietly_to_the_smallest_node():
    placement = place(job(), NODES)
    assert (placement.limits.cpus, placement.limits.memory) == (1, str(2 * GIB))
    assert (placement.constraints, placement.warnings) == (["node.id!=ancient"], ())


@pytest.mark.parametrize(("memory", "granted", "warnings"), [("32g", "32g", 0), ("100g", str(64 * GIB), 1)])
def test_a_chosen_limit_looks_for_a_node_that_has_it(memory, granted, warnings):
    placement = place(job(memory=memory), NODES)
    assert placement.constraints == ["node.id!=small", "node.id!=ancient"]
    assert (placement.limits.memory, len(placement.warnings)) == (granted, warnings)


@pytest.mark.parametrize(("version", "options"), [((28, 0), [["exec"]]), ((26, 1), None)])
def test_a_mount_allows_programs_or_says_that_it_does_not(version, options):
    placement = place(job(), [node("only", 2, 8, version)])
    template = task_template(job(), placement, entrypoint=None, folders={"/work": "exec"}, as_volumes=())
    assert template.task["ContainerSpec"]["Mounts"][-1]["TmpfsOptions"].get("Options") == options
    assert len(template.warnings) == (0 if options else 1)


@pytest.mark.parametrize(
    ("seen", "broken"),
    [
        (Start(0, 1, 0, None, None), []),
        (Start(0, 1, 1024, 0, None), []),
        (Start(0, 1, 1024, None, 4 * GIB), []),
        (Start(0, 1, 1024, None, 8 * GIB), ["memory_swap"]),
        (Start(0, 0, 1024, 4 * GIB, None), ["no-new-privileges", "memory_swap"]),
    ],
)
def test_a_promise_is_judged_by_what_the_container_saw(seen, broken):
    warnings = broken_promises(DockerLimits(), seen)
    assert all(name in warning for name, warning in zip(broken, warnings, strict=True))
