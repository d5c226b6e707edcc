"""Prints which of the dotted names given can be imported, and how to call `agent.client`."""

import inspect
import json
import pkgutil
import sys
from contextlib import suppress

from agent import client


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {
        each.name: {"position": None if each.kind is each.KEYWORD_ONLY else position}
        | ({} if each.default is each.empty else {"default": repr(each.default)})
        for position, each in enumerate(found)
    }


importable = []
for name in sys.argv[1:]:
    with suppress(ImportError, AttributeError):
        pkgutil.resolve_name(name)
        importable.append(name)

calls, errors = {}, {}
for name in client.__all__:
    thing = getattr(client, name)
    calls[name] = parameters(thing)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        errors[name] = [base.__name__ for base in thing.__mro__]
    elif inspect.isclass(thing):
        for method, function in inspect.getmembers(thing, inspect.isfunction):
            if not method.startswith("_"):
                calls[f"{name}.{method}"] = parameters(function)

print(json.dumps({"importable": importable, "calls": calls, "errors": errors}))
