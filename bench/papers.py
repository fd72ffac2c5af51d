"""Each paper's main table with our result, and what each step of its method earns. See docs/papers.md."""

from pathlib import Path

from bench import collage, melody, modes, tensor, timbre


def run(data: Path | None) -> None:
    for method in (melody, collage, modes, timbre, tensor):
        print(f"\n## {method.__name__.removeprefix('bench.')}")
        method.papers(data)
