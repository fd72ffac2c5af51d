"""Run the benchmarks and print their tables."""

import argparse
import importlib
import platform
from pathlib import Path

from threadpoolctl import threadpool_limits

HELPERS = {"kit", "jack_server", "pipewire_server", "collage_measures", "rooms"}
NAMES = sorted({path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - HELPERS)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(NAMES)}")
    parser.add_argument("--data", type=Path, help="a folder of recordings; see docs/results/README.md")
    arguments = parser.parse_args()
    if wrong := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark named {', '.join(sorted(wrong))}")
    print(f"{platform.platform()}, Python {platform.python_version()}")
    for name in arguments.names or NAMES:
        print(f"\n## {name}")
        module = importlib.import_module(f"bench.{name}")
        with threadpool_limits(1):
            module.run(arguments.data)


if __name__ == "__main__":
    main()
