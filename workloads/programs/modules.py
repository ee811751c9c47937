"""A code indexer: parses generated modules, keeps their trees, and stores symbols as JSON."""

import ast
import json
import random
import sys
import zlib
from collections import defaultdict

RANDOM = random.Random(1)


def expression(depth: int) -> str:
    if depth == 0:
        return f"name{RANDOM.getrandbits(12)}"
    form = RANDOM.choice(["({} + {})", "call({}, key={})", "[{}, 'text', {}]", "{}.field[{}]"])
    return form.format(expression(depth - 1), expression(RANDOM.randrange(depth)))


def module() -> str:
    return "\n".join(
        f"def function{i}(a, b=1):\n    if a:\n        return {expression(3)}\n"
        for i in range(RANDOM.randrange(5, 25))
    )


def symbols(tree: ast.Module) -> list[dict[str, str | int]]:
    return [
        {"name": node.id, "line": node.lineno, "column": node.col_offset}
        for node in ast.walk(tree)
        if isinstance(node, ast.Name)
    ]


def main(percent: int) -> None:
    trees: dict[int, ast.Module] = {}
    stored: dict[int, str] = {}
    for _ in range(3):
        for _ in range(2 * percent):
            number, source = RANDOM.randrange(4 * percent), module()
            compile(source, f"module{number}", "exec")
            trees[number] = ast.parse(source)
            stored[number] = json.dumps(symbols(trees[number]))
        uses: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for number, text in stored.items():
            for symbol in json.loads(text):
                uses[symbol["name"]].append((number, symbol["line"]))
        print(len(trees), len(uses), zlib.crc32(repr(sorted(uses.items())).encode()))


if __name__ == "__main__":
    main(int(sys.argv[1]))
