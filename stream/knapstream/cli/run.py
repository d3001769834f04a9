"""`knapstream run`: updates in, deltas out, in one process."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click
from click.core import ParameterSource

from knapstream.cli.options import data_option, processor_options
from knapstream.cli.output import describe_rejection, write_now
from knapstream.codec import encode_json_lines
from knapstream.events import Answer, Config, Delta, Limits, Rejection
from knapstream.files.lines import GZIP_START, READ_BYTES, Line, open_input, read_lines
from knapstream.state import ProblemState

Submit = Callable[[Sequence[bytes]], list[Answer]]

# More than one read makes, so that its deltas are freed before the collector would look at them.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
# So few that the deltas are still in the CPU's cache when they are written. A log prefers fewer, larger commits.
_READ_BYTES_WITHOUT_LOG = 1 << 13


@click.command()
@click.argument("file", required=False)
@data_option("Keep a durable log here, and go on from what it holds.")
@processor_options
def run(file: str | None, data: Path | None, defaults: Config, limits: Limits) -> None:
    """Read updates as JSON Lines from FILE or standard input, and print a delta for each.

    A rejected line changes nothing: it is named on standard error, the stream goes on, and the exit status is 1.

    \b
    Example:
      printf '%s\\n' '{"op": "put_knapsack", "id": "node-1", "capacity": 64}' \\
        '{"op": "put_item", "id": "job-7", "size": 8, "value": 120}' | knapstream run
    """
    any_rejected = False
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with open_input(file) as stream, _submitter(data, defaults, limits) as submit:
        for lines in read_lines(stream, read_bytes=READ_BYTES if data else _READ_BYTES_WITHOUT_LOG):
            answers = submit([text for _, text in lines])
            deltas = [answer for answer in answers if type(answer) is Delta]
            if not write_now(encode_json_lines(deltas)):
                break
            if len(deltas) < len(answers):
                any_rejected = True
                for line, answer in zip(lines, answers, strict=True):
                    if isinstance(answer, Rejection):
                        _tell(line, answer)
    if any_rejected:
        raise click.exceptions.Exit(1)


def _tell(line: Line, rejection: Rejection) -> None:
    number, text = line
    click.echo(f"line {number}: {describe_rejection(rejection)}", err=True)
    if number == 1:
        if text.startswith(GZIP_START):
            click.echo("Note: the input is gzipped; pipe it through `gzip -dc`.", err=True)
        elif text.strip() in (b"[", b"{"):
            click.echo("Note: the input is indented JSON, but each update needs one line, as `jq -c` writes.", err=True)


@contextmanager
def _submitter(data: Path | None, defaults: Config, limits: Limits) -> Iterator[Submit]:
    if data is not None:
        from knapstream.embedded.log import Log

        with Log(data, defaults, limits, _warner(defaults)) as log:
            yield log.submit
        return
    from knapstream.processor import EngineFailure, Processor

    process = Processor(defaults, limits).process

    def submit(records: Sequence[bytes]) -> list[Answer]:
        answers = []
        for record in records:
            try:
                answers.append(process(record))
            except EngineFailure as failure:  # With no log to restore it from, that problem takes no more updates.
                answers.append(failure.rejection)
        return answers

    yield submit


def _warner(defaults: Config) -> Callable[[ProblemState], None]:
    """Return a function that says, once for each, which settings on the command line a stored problem ignores."""
    source_of = click.get_current_context().get_parameter_source
    given = [name for name in Config.__struct_fields__ if source_of(name) is ParameterSource.COMMANDLINE]

    def warn(state: ProblemState) -> None:
        for name in [name for name in given if getattr(state.config, name) != getattr(defaults, name)]:
            given.remove(name)
            kept = f"problem {state.name!r} keeps {name} {getattr(state.config, name)}"
            click.echo(f"warning: {kept}, as the flag is for new problems; send a configure update", err=True)

    return warn
