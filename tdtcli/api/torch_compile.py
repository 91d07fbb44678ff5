"""What `untraced` does once torch.compile is in use. Importing that takes seconds."""

import sys
from collections.abc import Callable
from typing import Any

import torch
from torch.fx.experimental.symbolic_shapes import guard_scalar


def call(
    function: Callable[..., Any],
    module: str,
    name: str,
    arguments: tuple[Any, ...],
    keywords: dict[str, Any],
) -> Any:
    """Call a function as one node of the compiled graph if that is possible, or else outside it."""
    if torch.compiler.is_dynamo_compiling() and "." not in name:
        values = [*arguments, *keywords.values()]
        others = [value for value in values if not isinstance(value, torch.Tensor)]
        has_tensor_wavelet = isinstance(keywords.get("wavelet"), torch.Tensor)
        if len(others) == len(values) - 1 and _is_plain(others) and not has_tensor_wavelet:
            return _in_graph(module, name, arguments, keywords)
    return _outside_graph(function, arguments, keywords)


def _is_plain(value: Any) -> bool:
    """Whether a value holds only numbers and strings, which a graph can keep."""
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    if isinstance(value, (list, tuple)):
        return all(_is_plain(item) for item in value)
    return value is None or isinstance(value, (int, float, str))


def _fixed(value: Any) -> Any:
    """Replace each number that torch.compile has made symbolic by its present value."""
    if isinstance(value, dict):
        return {key: _fixed(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_fixed(item) for item in value]
    if isinstance(value, (int, float, *torch.types.py_sym_types)):
        return guard_scalar(value)
    return value


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _in_graph(module: str, name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    return getattr(sys.modules[module], name)(*_fixed(arguments), **_fixed(keywords))


@torch.compiler.disable  # type: ignore[untyped-decorator]
def _outside_graph(
    function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> Any:
    return function(*arguments, **keywords)
