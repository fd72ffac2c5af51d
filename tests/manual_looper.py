"""The looper that the manual shows, as a user would install it."""

import functools
import re
import sys
import types
from pathlib import Path


@functools.cache
def manual_looper():
    page = (Path(__file__).parent.parent / "docs/writing-nodes.md").read_text("utf-8")
    module = sys.modules["looper"] = types.ModuleType("looper")
    exec(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[1], vars(module))
    return module.NODE
