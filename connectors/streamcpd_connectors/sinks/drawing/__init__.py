"""What the report and the live page draw alike: their colours, and series on one time axis.

Nothing here has a script or a ``style`` attribute, which the live page's policy forbids.
"""

from importlib.resources import files

import jinja2

from streamcpd_connectors.sinks.clock import seconds_of
from streamcpd_connectors.sinks.drawing.timeline import story_timeline
from streamcpd_connectors.sinks.incidents import words
from streamcpd_connectors.sinks.printing import counted, number_text

STYLE = files(__package__).joinpath("drawing.css").read_text("utf-8")


def templates(package: str) -> jinja2.Environment:
    """The package's own templates, and ``drawing.html``. All that they print is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(at, ".") for at in (package, __name__)]),
        autoescape=True,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals.update(words=words, story_timeline=story_timeline)
    environment.filters.update(counted=counted, number_text=number_text, seconds=seconds_of)
    return environment
