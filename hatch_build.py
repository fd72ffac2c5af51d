"""Stops an install that cannot succeed, before it spends minutes on failing to build Numba."""

import platform
import sys
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface


class RefuseIntelMacs(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        if sys.platform == "darwin" and platform.machine() == "x86_64":
            raise SystemExit(
                "rtdecomp cannot be installed on an Intel Mac, for which Numba has no wheels. On Apple "
                "silicon, this Python is an Intel one: use an arm64 Python. See docs/systems.md."
            )
