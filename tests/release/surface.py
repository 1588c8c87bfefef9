"""The public surface, read from the code: SQL, Python, commands and routes."""

import dataclasses
import importlib
import inspect
import typing

import typer.main

from pyquad.cli import app
from pyquad.maps import create_app
from tests.release import replies

MODULES = [
    "pyquad",
    "pyquad.estimators",
    "pyquad.loaders.covariates",
    "pyquad.maps",
    "pyquad.sqlalchemy",
    "pyquad.tiles",
]

SQL_FUNCTIONS = r"""
    SELECT proname::text AS name, pg_get_function_arguments(oid) AS arguments,
           pg_get_function_result(oid) AS result, obj_description(oid) AS comment
    FROM pg_proc WHERE pronamespace = 'pyquad'::regnamespace AND proname NOT LIKE '\_%'
    ORDER BY oid"""

# What is left out is how things are stored and how a repeated load is noticed, not what users see.
SQL_RELATIONS = r"""
    SELECT relname::text AS name,
           coalesce(obj_description(c.oid), obj_description(reltype, 'pg_type')) AS comment,
           array_agg(attname || ' ' || format_type(atttypid, atttypmod) ORDER BY attnum) AS columns
    FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    WHERE relnamespace = 'pyquad'::regnamespace AND relkind IN ('r', 'v', 'c')
        AND relname !~ '^(_|packed_|watch_states|watch_alarms|density$)'
        AND relname || '.' || attname !~ '^(loads.(digest|stamp|state)|rejects.key)$'
        AND NOT (relname = 'rejects' AND attnum > 6)
    GROUP BY c.oid, relname, reltype ORDER BY c.oid"""


def exported():
    """Yield (module name, name, object) for everything in a public module's __all__."""
    for module_name in MODULES:
        module = importlib.import_module(module_name)
        for name in module.__all__:
            yield module_name, name, getattr(module, name)


def members(cls):
    """Yield the public methods and properties that pyquad's own classes give `cls`."""
    if cls.__module__ == "pyquad.sqlalchemy":
        return  # only SQLAlchemy calls these, and their documentation is its own
    operators = {"__or__", "__and__", "__len__", "__iter__", "__contains__", "__enter__"}
    operators |= {"__getitem__", "__setitem__", "__delitem__"}
    ours = [base for base in cls.__mro__ if base.__module__.startswith("pyquad")]
    for name in dict.fromkeys(name for base in reversed(ours) for name in vars(base)):
        member = getattr(cls, name, None)
        public = not name.startswith("_") or name in operators
        home = getattr(getattr(member, "fget", member), "__module__", None) or ""
        is_method = inspect.isroutine(member) or isinstance(member, property)
        if public and is_method and home.startswith("pyquad"):  # not scikit-learn's additions
            yield name, member


def is_built_by_users(module, cls):
    """Tell whether a class's constructor is public. Other classes come from pyquad's functions."""
    return module == "pyquad.loaders.covariates" or hasattr(cls, "get_params")


def fields(cls):
    """List the fields of a named tuple or a data class."""
    if dataclasses.is_dataclass(cls) and not hasattr(cls, "get_params"):
        return [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
    return list(getattr(cls, "_fields", []))


def attributes(cls):
    """List the declared attributes, such as what a fit learns and a model's columns."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("pyquad")]
    declared = {name for base in ours for name in inspect.get_annotations(base)}
    return sorted(name for name in declared - set(fields(cls)) if not name.startswith("_"))


def parameters(function):
    """List a function's parameters, with those of an unpacked TypedDict spelled out."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        if "Unpack[" in str(parameter.annotation):
            options = eval(parameter.annotation, function.__globals__)
            names = typing.get_args(options)[0].__annotations__
            found += [inspect.Parameter(n, parameter.KEYWORD_ONLY, default=None) for n in names]
        elif parameter.name != "self":
            found.append(parameter.replace(annotation=parameter.empty))
    return found


def commands(group=None, path="pyquad"):
    """Yield (words, command) for every command."""
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


def sql_lines(db):
    for name, arguments, result, _ in db.query(SQL_FUNCTIONS).rows:
        yield f"sql pyquad.{name}({arguments}) -> {result}"
    for name, _, columns in db.query(SQL_RELATIONS).rows:
        for position, column in enumerate(columns):
            yield f"sql pyquad.{name} column {position}: {column}"


def signature_lines(path, function):
    """A line for each parameter, so that adding one with a default changes no line."""
    yield f"python {path}"
    listed = parameters(function) if callable(function) else []
    for position, p in enumerate(listed):
        place = position if p.kind <= p.POSITIONAL_OR_KEYWORD else p.kind.description
        yield f"python {path} parameter {place}: {p}"
    required = [p.name for p in listed if p.default is p.empty and "*" not in str(p)]
    if callable(function):
        yield f"python {path} requires only: {', '.join(required)}".rstrip()


def python_lines():
    for module, name, thing in exported():
        path = f"{module}.{name}"
        if not inspect.isclass(thing):
            yield from signature_lines(path, thing if inspect.isfunction(thing) else None)
            continue
        yield from signature_lines(path, thing if is_built_by_users(module, thing) else None)
        for position, field in enumerate([] if is_built_by_users(module, thing) else fields(thing)):
            yield f"python {path} field {position}: {field}"
        yield from (f"python {path} has {name}" for name in attributes(thing))
        if issubclass(thing, Exception):
            yield from (f"python {path} is a {base.__name__}" for base in thing.__mro__[1:-2])
        for member_name, member in members(thing):
            yield from signature_lines(f"{path}.{member_name}", member)


def command_lines(group=None):
    for words, command in commands(group):
        yield f"command {words}"
        required = sum(p.required for p in command.params)
        yield f"command {words} requires {required} of its arguments and flags"
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            names = [f"argument {arguments.index(p)}"] if p in arguments else p.opts
            for flag in [*names, *p.secondary_opts]:
                traits = [
                    "optional" * (not p.required),
                    "flag" * getattr(p, "is_flag", False),
                    "required" * p.required,
                ]
                many = "repeated" * (p.multiple or p.nargs != 1)
                default = "" if p.default is None else f"default {p.default}"
                yield f"command {words} {flag}: {', '.join(filter(None, [*traits, many, default]))}"


def route_lines(url):
    for route in create_app(url, basemap="none").routes:
        yield f"route {route.path}"


def lines(db):
    """Give all of it. The database must be empty, and is not left so."""
    url = db.connection.info.dsn
    declared = {*sql_lines(db), *python_lines(), *command_lines(), *route_lines(url)}
    return {
        *declared,
        *replies.command_lines(url),
        *replies.route_lines(url),
        *replies.column_lines(db),
    }
