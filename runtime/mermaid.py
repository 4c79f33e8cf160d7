"""A plan as a Mermaid flowchart."""

import re

from .library import type_name
from .plan import Plan


def mermaid(plan: Plan) -> str:
    """Sub-graphs are boxes, and each arrow says what it carries and, if it matters, to where."""
    ids = {name: f"b{number}" for number, name in enumerate(plan.specs)}
    blocks = plan.build()
    lines = ["flowchart LR"]
    inside: list[str] = []
    for name in sorted(plan.specs, key=lambda name: name.split(".")[:-1]):
        *outer, own = name.split(".")
        while inside != outer[: len(inside)]:
            inside.pop()
            lines.append("  " * (len(inside) + 1) + "end")
        for box in outer[len(inside) :]:
            inside.append(box)
            lines.append("  " * len(inside) + f'subgraph g{len(lines)}["{_text(box)}"]')
        kind = plan.specs[name].type
        kind = kind if isinstance(kind, str) else type_name(kind)
        label = _text(own) if own == kind else f"{_text(own)}: {_text(kind)}"
        lines.append("  " * (len(inside) + 1) + f'{ids[name]}["{label}"]')
    lines += ["  " * depth + "end" for depth in range(len(inside), 0, -1)]
    for edge in plan.edges:
        label = plan.kinds[edge.source, edge.output].kind
        if len(blocks[edge.source].outputs) > 1 and edge.output != label:
            label += f" from {edge.output}"
        if len(blocks[edge.target].inputs) > 1 and edge.input not in (label, "in"):
            label += f" to {edge.input}"
        lines.append(f'  {ids[edge.source]} -->|"{_text(label)}"| {ids[edge.target]}')
    for number, (port, targets) in enumerate(plan.inputs.items()):
        lines += [f'  in{number}(["{_text(port)}"]) --> {ids[block]}' for block, _ in targets]
    for number, (port, (block, _)) in enumerate(plan.outputs.items()):
        lines.append(f'  {ids[block]} --> out{number}(["{_text(port)}"])')
    return "\n".join(lines)


def _text(text: str) -> str:
    return re.sub(r"[^\w .-]", lambda match: f"#{ord(match[0])};", text)
