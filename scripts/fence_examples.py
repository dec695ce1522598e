"""For the site: put each docstring's `>>>` example in a code block. In the source, the examples stay plain doctests."""

import re
from typing import Any

import griffe

EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)  # From a prompt to the next empty line.


class FenceExamples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **unused: Any) -> None:
        if obj.docstring is not None:
            obj.docstring.value = EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
