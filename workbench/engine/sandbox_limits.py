"""The limits of a task's two sandboxes and its services, from the executor's one definition."""

from dataclasses import replace

from workbench.sandbox.limits import DockerLimits, limits_from, read_settings
from workbench.sandbox.scripts import SCRATCH, TOOLS

HOME = "/home/user"


def sandbox_limits(user: str, tools_owner: int, *working_folders: str) -> DockerLimits:
    """The home, the temporary folders and `working_folders` are writable, and allow execution."""
    limits = limits_from(read_settings(), DockerLimits(user=user))
    uid = (limits.user or "").partition(":")[0]
    own = f"uid={uid},mode=755" if uid.isdigit() else "mode=1777"  # git distrusts a folder of someone else's
    tmpfs = (
        *(f"{folder}:rw,exec,nosuid,mode=1777" for folder in ("/tmp", "/var/tmp")),
        *(f"{folder}:rw,exec,nosuid,{own}" for folder in (HOME, *working_folders)),
        f"{TOOLS}:rw,exec,nosuid,uid={tools_owner},mode=755,size=64m",
        f"{SCRATCH}:rw,nosuid,mode=1777,size=64m",
    )
    return replace(limits, network="none", tmpfs=tmpfs)


def service_limits() -> DockerLimits:
    """Threads count as processes, and databases and JVMs start hundreds."""
    return limits_from(read_settings(), DockerLimits(pids_limit=2048))
