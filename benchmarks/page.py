"""Put a benchmark's output into docs/performance.md, between its two markers."""

import contextlib
import io
import re
import sys
from collections.abc import Iterator
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"


class _Copy(io.StringIO):
    def write(self, text: str) -> int:
        print(text, end="", file=sys.__stdout__, flush=True)
        return super().write(text)


@contextlib.contextmanager
def section(name: str, machine: str) -> Iterator[None]:
    """What is printed inside becomes the section, unless the benchmark fails or has none."""
    with contextlib.redirect_stdout(_Copy()) as printed:
        yield
    lines = [
        line if line[:1] in ("", "|") else f"- {line}" for line in printed.getvalue().splitlines()
    ]
    body = "\n".join(["", *lines, "", f"`python -m benchmarks {name}` on {machine}.", ""])
    body = re.sub(r"\n{3,}", "\n\n", f"\n{body}\n")
    between = f"(?s)(?<=<!-- {name} -->).*(?=<!-- /{name} -->)"
    PAGE.write_text(re.sub(between, lambda _: body, PAGE.read_text("utf-8")), "utf-8")
