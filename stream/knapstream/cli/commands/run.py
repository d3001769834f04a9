"""`knapstream run`: updates in, deltas out, in one process."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click
from click.core import ParameterSource

from knapstream.cli.options.common import data_option, flag, processor_options
from knapstream.cli.output import describe_rejection, write_now
from knapstream.errors import KnapstreamError
from knapstream.files.disk import open_input, read_chunks
from knapstream.messages import printable
from knapstream.replay.fold import ProblemState
from knapstream.wire.codec import encode_json, encode_json_lines
from knapstream.wire.events import Answer, Config, Delta, Limits, Rejection
from knapstream.wire.exact import spelt
from knapstream.wire.framing.splitting import Records, split_json

Submit = Callable[[Sequence[bytes]], list[Answer]]

# More than one batch makes, so that its deltas are freed before the collector would look at them.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
# So few that the deltas are still in the CPU's cache when they are written. A log prefers fewer, larger commits.
_BATCH_WITHOUT_LOG = 128
_BATCH_WITH_LOG = 1_024


@click.command()
@click.argument("file", required=False)
@data_option("Keep a durable log here, and go on from what it holds.")
@flag("encoding", None, "The input's encoding, if it is not UTF-8 and has no byte-order mark.", metavar="NAME")
@processor_options
def run(file: str | None, data: Path | None, encoding: str | None, defaults: Config, limits: Limits) -> None:
    """Read updates as JSON, and print a delta for each.

    They come from FILE or standard input. A rejected update changes nothing: it is named on standard error, the stream
    goes on, and the exit status is 1.

    \b
    Example:
      printf '%s\\n' '{"op": "put_knapsack", "id": "node-1", "capacity": 64}' \\
        '{"op": "put_item", "id": "job-7", "size": 8, "value": 120}' | knapstream run
    """
    any_rejected = False
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with open_input(file) as stream, _submitter(data, defaults, limits) as submit:
        arriving = split_json(read_chunks(stream), encoding)
        for noun, numbered in _in_batches(arriving, _BATCH_WITH_LOG if data else _BATCH_WITHOUT_LOG):
            answers = submit([record for _, record in numbered])
            deltas = [answer for answer in answers if type(answer) is Delta]
            if not write_now(encode_json_lines(deltas)):
                break
            if len(deltas) < len(answers):
                any_rejected = True
                for (number, _), answer in zip(numbered, answers, strict=True):
                    if isinstance(answer, Rejection):
                        click.echo(f"{noun} {number}: {describe_rejection(answer)}", err=True)
    if any_rejected:
        raise click.exceptions.Exit(1)


def _in_batches(arriving: Iterator[Records], most: int) -> Iterator[Records]:
    for noun, numbered in arriving:
        for start in range(0, len(numbered), most):
            yield Records(noun, numbered[start : start + most])


@contextmanager
def _submitter(data: Path | None, defaults: Config, limits: Limits) -> Iterator[Submit]:
    if data is None:
        from knapstream.decide.processor import Processor

        yield Processor(defaults, limits).decide_without_log
    else:
        from knapstream.embedded.log import EmbeddedLog

        with EmbeddedLog(data, defaults, limits, _settings_check(defaults)) as log:
            yield log.submit


def _settings_check(defaults: Config) -> Callable[[ProblemState], None]:
    """Return a function that refuses a stored problem whose settings are not those that flags or variables ask for."""
    source_of = click.get_current_context().get_parameter_source
    sources = {name: source_of(name) for name in Config.__struct_fields__}
    given = {name: source for name, source in sources.items() if source not in (None, ParameterSource.DEFAULT)}

    def check(state: ProblemState) -> None:
        for name, source in given.items():
            stored, wanted = getattr(state.config, name), getattr(defaults, name)
            if stored != wanted:
                is_variable = source is ParameterSource.ENVIRONMENT
                origin = f"KNAPSTREAM_{name.upper()}" if is_variable else f"--{name.replace('_', '-')}"
                update = encode_json({"op": "configure", "problem": state.name, name: wanted}).decode()
                fault = f"the stored problem {state.name!r} has {name} {spelt(stored)}, which {origin} cannot change"
                fix = f"run without {origin}, and to change it send a configure update: {update}"
                raise KnapstreamError(printable(f"{fault}; {fix}"))

    return check
