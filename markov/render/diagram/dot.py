"""A state diagram in Graphviz's DOT language."""

from markov.render.diagram.graph import Graph


def _quoted(text: object) -> str:
    escaped = str(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;").replace("\n", "\\n")
    return f'"{escaped}"'


def to_dot(graph: Graph) -> str:
    lines = ["digraph {", "  rankdir=LR;", "  node [shape=ellipse, style=filled, fillcolor=white];"]
    lines += [f"  n{place} [label={_quoted(label)}];" for place, label in enumerate(graph.labels)]
    for number, group in enumerate(graph.groups):
        style = f'label={_quoted(group.caption)}; style="filled,rounded"; color="{group.shade}";'
        members = " ".join(f"n{place};" for place in group.members)
        lines.append(f"  subgraph cluster_{number} {{ {style} {members} }}")
    lines += [f"  n{source} -> n{target} [label={_quoted(text)}];" for source, target, text, *_ in graph.edges]
    return "\n".join([*lines, "}\n"])
