"""The memory limit that Slurm, systemd or a container sets through Linux's control groups."""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# By version of the interface.
_LIMIT_FILE = {1: "memory.limit_in_bytes", 2: "memory.max"}
_USUAL_MOUNT = {1: "/sys/fs/cgroup/memory", 2: "/sys/fs/cgroup"}


def memory_limit(root: Path = Path("/")) -> float:
    """The fewest bytes that this process's group or any of its ancestors allows, or infinity."""
    limits = (
        _text(folder / _LIMIT_FILE[version]).strip()
        for version, group in _own_groups(root)
        for folder in _lineage(root, version, group)
    )
    return min((float(limit) for limit in limits if limit.isdigit()), default=math.inf)


def _own_groups(root: Path) -> Iterator[tuple[int, PurePosixPath]]:
    for line in _text(root / "proc/self/cgroup").splitlines() or ["0::/"]:
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            yield 1 if controllers else 2, PurePosixPath(group)


def _lineage(root: Path, version: int, group: PurePosixPath) -> Iterator[Path]:
    """The folders of a group and its ancestors. A container mounts only the groups below a top."""
    for top, mount in {("/", _USUAL_MOUNT[version]), *_mounts(root, version)}:
        for ancestor in (group, *group.parents):
            if ancestor.is_relative_to(top):
                yield root / mount.lstrip("/") / ancestor.relative_to(top)


def _mounts(root: Path, version: int) -> Iterator[tuple[str, str]]:
    """The top group and the mount point of each hierarchy that can limit memory."""
    for line in _text(root / "proc/self/mountinfo").splitlines():
        place, _, system = line.partition(" - ")
        kind, *_, options = system.split(" ")
        holds_memory = kind == "cgroup" and "memory" in options.split(",")
        if holds_memory if version == 1 else kind == "cgroup2":
            top, mount = place.split(" ")[3:5]
            yield top, mount


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
