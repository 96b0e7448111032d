"""Fingerprints of code, blind to comments, docstrings and layout."""

import ast
import hashlib

from . import files


def of_bytes(content: bytes) -> str:
    """A short fingerprint of exactly these bytes."""
    return hashlib.sha256(content).hexdigest()[:16]


def of_code(*sources: str) -> str:
    """A fingerprint of what these pieces of Python do."""
    return of_bytes(ascii([_outline(ast.parse(source)) for source in sources]).encode())


def of_library() -> str:
    """A fingerprint of all of neumann_lib."""
    return of_code(*(path.read_text("utf-8") for path in sorted(files.LIBRARY.rglob("*.py"))))


def _outline(node: object) -> object:
    # Unlike ast.dump, this skips empty fields, which each Python version adds to.
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.AST):
        fields = {name: _outline(value) for name, value in ast.iter_fields(node)}
        return type(node).__name__, {k: v for k, v in fields.items() if v not in (None, [])}
    return node


def _is_docstring(node: object) -> bool:
    match node:
        case ast.Expr(value=ast.Constant(value=str())):
            return True
    return False
