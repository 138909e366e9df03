"""Puts each command's own help into the manual, so that the two cannot differ."""

import re

import click

from epicontrol.cli.main import group


def on_page_markdown(markdown, **_):
    return re.sub(r"<!-- help (\w+) -->", lambda match: _help(match[1]), markdown)


def _help(name):
    parent = click.Context(group, info_name="epicontrol", terminal_width=100)
    command = group.get_command(parent, name)
    return f"```text\n{command.get_help(click.Context(command, parent, name))}\n```"
