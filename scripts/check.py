"""Say what this interpreter lacks: ``python scripts/check.py python compiler gmsh``.

Each check returns the remedy, or None. Old interpreters must be able to parse this file.
"""

import filecmp
import importlib.util
import json
import os
import platform
import re
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
APT = " On Debian or Ubuntu, run: apt-get install "


def check_python():
    name = f"Python {platform.python_version()} ({sys.executable})"
    if sys.version_info < (3, 12):  # noqa: UP036
        return f"{name} is too old. Install 3.12 or later, for example with: pyenv install 3.12"
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        return f"{name} is free-threaded, and the DOLFINx wheel is not. Install the usual build."
    has_headers = Path(sysconfig.get_path("include"), "Python.h").exists()
    if not (has_headers and importlib.util.find_spec("ensurepip")):
        package = f"python3.{sys.version_info.minor}"
        return f"{name} lacks its C headers or venv.{APT}{package}-dev {package}-venv"
    return None


def check_platform():
    libc, version = platform.libc_ver()
    is_recent = libc == "glibc" and [int(part) for part in version.split(".")[:2]] >= [2, 34]
    if (platform.system(), platform.machine()) == ("Linux", "x86_64") and is_recent:
        return None
    return (
        f"The DOLFINx wheel needs Linux on x86-64 with glibc >= 2.34, not {platform.platform()}. "
        "Use conda-forge or the container: see docs/install.md."
    )


def check_compiler():
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if shutil.which(compiler):
        return None
    return f"DOLFINx compiles forms with {compiler}, which is missing.{APT}gcc libc6-dev"


def check_gmsh():
    try:
        import gmsh  # noqa: F401
    except OSError as error:
        libraries = "libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1"
        return f"gmsh cannot load a system library ({error}).{APT}{libraries}"
    return None


def has_startup_files():
    """They are copied even by an editable install, so they can fall behind the checkout."""
    installed = Path(sysconfig.get_path("purelib"))
    return all(
        (installed / file.name).exists() and filecmp.cmp(file, installed / file.name, shallow=False)
        for file in (ROOT / "scripts" / "startup").glob("gmsfem_*")
    )


def check_packages():
    """Every pin and requirement is installed, and so is this very checkout."""
    import tomllib
    from importlib import metadata

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = dict(re.findall(r"^(\S+)==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    pins[project["name"]] = project["version"]
    extras = project["optional-dependencies"]
    try:
        for requirement in project["dependencies"] + extras["dev"] + extras["docs"]:
            metadata.version(re.match(r"[\w.-]+", requirement)[0])
        origin = metadata.distribution(project["name"]).read_text("direct_url.json") or "{}"
        is_pinned = all(metadata.version(name) == version for name, version in pins.items())
    except metadata.PackageNotFoundError as error:
        return f"{error.name} is not installed. Run: make install"
    if is_pinned and has_startup_files() and json.loads(origin).get("url") == ROOT.as_uri():
        return None
    return "The installed packages are out of date. Run: make install"


CHECKS = {
    "python": check_python,
    "platform": check_platform,
    "compiler": check_compiler,
    "gmsh": check_gmsh,
    "packages": check_packages,
}

if __name__ == "__main__":
    remedies = [CHECKS[name]() for name in sys.argv[1:]]
    sys.exit("\n".join(filter(None, remedies)) or 0)
