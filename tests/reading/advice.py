"""Following what a message says."""

import re

import fastms
from fastms._cli.as_flags import value_at


def said(source, reader=fastms.read, **options):
    """The refusal, if there is one."""
    try:
        reader(source, **options)
        return ""
    except fastms.InputError as error:
        return str(error)


def advised(message, *names):
    """The first value that the message gives for each of those options."""
    found = {}
    for mention in re.finditer(r"`(\w+)`", message):
        if value := value_at(message, mention.end()):
            found.setdefault(mention[1], value[0])
    assert set(names) <= set(found), message
    return {name: found[name] for name in names}
