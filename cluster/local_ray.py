"""A Ray of our own that talks to loopback only.

Left alone, a head node binds the LAN address, and asks the cloud metadata addresses which cloud it is
on unless ``~/ray_bootstrap_config.yaml`` exists. So its processes get a home that holds that file.
"""

import os
import secrets
from pathlib import Path

HOME = "USERPROFILE" if os.name == "nt" else "HOME"
# By default for ever. Ray reads it in the process that submits a task.
OOM_RETRIES = {"RAY_task_oom_retries": "4"}
_TOKEN = secrets.token_hex(32)  # Ray reads a token once in a process's life


def loopback_environment(home: Path) -> dict[str, str]:
    """Prepare ``home``, and give the variables under which Ray stays on this machine."""
    import site

    (home / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    return {
        HOME: str(home),
        "SOUNDALIKE_USER_HOME": os.environ.get("SOUNDALIKE_USER_HOME") or str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or _TOKEN,
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        **{name: os.environ.get(name, value) for name, value in OOM_RETRIES.items()},
    }
