"""An audit's report in words."""

from knapstream.audit.entries import Entry
from knapstream.audit.report import Fault, Questions, Report, Standing, spelt_moment
from knapstream.messages import counted
from knapstream.wire.exact import spelt


def describe(report: Report, questions: Questions) -> list[str]:
    lines = []
    for summary in report.problems:
        lines += _describe_summary(summary)
        if seq := report.imported.get(summary.problem):
            lines.append(f"  imported at seq {seq}: input records were matched only from there on")
    if report.at is not None and report.packing is not None:
        lines += ["", *_describe_summary(report.at), f"  packing: {counted(len(report.packing), 'item')}"]
        lines += [f"    {name} in {knapsack}" for name, knapsack in sorted(report.packing.items())]
    if report.history is not None and questions.traced:
        lines += ["", _head_of_history(report, *questions.traced), *map(_describe_entry, report.history)]
    if report.unchecked:
        lines += ["later deltas that name it, which could not be checked:", *map(_describe_entry, report.unchecked)]
    if lines:
        lines.append("")
    if not report.ok:
        return [*lines, *map(_describe_fault, report.faults)]
    counts = {"input record": report.inputs, "snapshot": report.snapshots, "fresh solve": report.deep_solves}
    more = "".join(f", {counted(number, thing)}" for thing, number in counts.items() if number)
    lines += _describe_proofs(report)
    return [*lines, f"ok: {counted(report.deltas, 'delta')} of {counted(len(report.problems), 'problem')}{more}"]


def _describe_proofs(report: Report) -> list[str]:
    lines = [f"proved: {report.proved:,} of {counted(report.certified, 'certified delta')}"]
    if report.not_proved:
        named = ", ".join(f"{delta.problem} at seq {delta.seq}" for delta in report.not_proved)
        more = ", ..." if report.certified - report.proved > len(report.not_proved) else ""
        lines.append(f"neither proved nor refuted: {named}{more}")
    return lines


def _describe_summary(summary: Standing) -> list[str]:
    verdict = "certified" if summary.certified else "not certified"
    figures = f"value {spelt(summary.value)}, bound {spelt(summary.bound)}, {verdict}"
    whole = _describe_cover(summary) if summary.digest is None else f"  digest {summary.seq}:{summary.digest}"
    return [f"{summary.problem} at {_when(summary)}: {figures}", whole, f"  seal {summary.seq}:{summary.seal}"]


def _describe_cover(summary: Standing) -> str:
    start = summary.snapshot_seq or 0
    text = f"  starts from a snapshot at {spelt_moment(start, summary.snapshot_time)}, and covers "
    text += f"seq {start + 1} to {summary.seq}" if summary.seq > start else "no later delta"
    if summary.first_seq <= start:
        text += f"; seq {summary.first_seq} to {start} were only checked to agree with each other and the snapshot"
    return text


def _head_of_history(report: Report, kind: str, id: str) -> str:
    end = report.history_ends_at
    if end is None:
        return f"history of {id}:" if report.history else f"no update names the {kind} {id}"
    if end == 0:
        return f"the history of {id} is unknown, since the log's first deltas are missing or faulty"
    return f"history of {id} up to seq {end}, after which it is unknown:" + ("" if report.history else " none")


def _describe_entry(entry: Entry) -> str:
    return f"  {_when(entry)}: {entry}"


def _describe_fault(fault: Fault) -> str:
    subject = "" if fault.problem is None else f" in {fault.problem}"
    seq = "" if fault.seq is None else f" at seq {fault.seq}"
    return f"FAILED{subject}{seq}: {fault.error}" + (f" ({fault.where})" if fault.where else "")


def _when(entry: Standing | Entry) -> str:
    return spelt_moment(entry.seq, entry.time)
