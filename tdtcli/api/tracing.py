"""Keeping torch.compile out of our code, whose NumPy it would imitate with too few digits."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def untraced(function: Function) -> Function:
    """Hide a function's body from torch.compile.

    A call with one tensor and otherwise plain values becomes one node of the compiled graph. Any
    other call interrupts the graph, and runs as it would without torch.compile.
    """
    module, name = function.__module__, function.__qualname__

    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        if sys.modules.get("torch._dynamo") is None:
            return function(*arguments, **keywords)
        from tdtcli.api import torch_compile

        return torch_compile.call(function, module, name, arguments, keywords)

    return cast(Function, wrapper)
