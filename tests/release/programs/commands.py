"""Prints each command of `covey`, with its arguments in order and its flags by name."""

import json
import runpy
import sys

import typer


def parameter(each):
    return {
        "required": each.required,
        "default": each.default,
        "type": each.type.name,
        "is a switch": getattr(each, "is_flag", False),
        "values": each.nargs,
        "repeats": each.multiple,
        "choices": list(getattr(each.type, "choices", ())),
    }


def described(command, name):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each not in arguments]
    flags = {flag: parameter(each) for each in options for flag in each.opts + each.secondary_opts}
    found = {name: flags | {f"argument {n}": parameter(each) for n, each in enumerate(arguments)}}
    for word, each in getattr(command, "commands", {}).items():
        found |= described(each, f"{name} {word}")
    return found


def describe(app, *_, **__):
    print(json.dumps(described(typer.main.get_command(app), "covey"), default=str))


# Catching the app as it is called spares us from knowing which module builds it.
typer.Typer.__call__ = describe
sys.argv = ["covey"]
runpy.run_module("agent", run_name="__main__")
