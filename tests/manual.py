"""The programs in a page of the manual."""

import re
import shlex

import typer

from ma_env_cli.main import app


def blocks(text, language):
    pattern = rf"^(<!-- not run -->\n+)?```(?:{language})\n(.*?)^```"
    return [code for skipped, code in re.findall(pattern, text, re.M | re.S) if not skipped]


def commands(text):
    lines = [line for block in blocks(text, "sh|bash|console") for line in block.replace("\\\n", " ").splitlines()]
    words = [
        shlex.split(line.removeprefix("$ ").partition(" > ")[0], comments=True) for line in lines if "ma-env " in line
    ]
    return [command[1:] for command in words if command[:1] == ["ma-env"]]


def run_python(name, text):
    namespace = {"__name__": "__main__"}
    for code in blocks(text, "python"):
        exec(compile(code, name, "exec"), namespace)


def parse_commands(text):
    subcommands = typer.main.get_command(app).commands
    for name, *arguments in commands(text):
        if not name.startswith("-") and "--help" not in arguments:
            subcommands[name].make_context(name, arguments)
