"""The `knapstream` command, with faults that a test sets off at exact moments.

A file in the folder FAULTS is a fault that happens once. `kill` and `pause` strike when a transaction's records are
written and only its commit remains; `crash` strikes in a rebalance. The engine raises once on the item "fails-once",
and every time on "fails-always", in both cases after it has changed the problem.
"""

import os
import signal
import sys
from pathlib import Path

import faust
from aiokafka import AIOKafkaProducer

import knapstream.kafka.worker  # noqa: F401  Its compiled parts must find the real Sequencer, which is replaced below.
from knapstream import sequencer
from knapstream.cli import main

commit, on_rebalance = AIOKafkaProducer.commit_transaction, faust.Table.on_rebalance
failures = {"fails-once": 1, "fails-always": sys.maxsize}


def strikes(fault):
    try:
        Path(os.environ["FAULTS"], fault).unlink()
    except FileNotFoundError:
        return False
    print(f"fault: {fault}", file=sys.stderr, flush=True)
    return True


async def faulty_commit(producer):
    if strikes("kill"):
        os.kill(os.getpid(), signal.SIGKILL)
    if paused := strikes("pause"):
        os.kill(os.getpid(), signal.SIGSTOP)
    await commit(producer)
    if paused:
        print("the paused transaction was committed", file=sys.stderr, flush=True)


class FaultySequencer(sequencer.Sequencer):
    def decide(self, update, time, source):
        delta = super().decide(update, time, source)
        if failures.get(getattr(update, "id", None)):
            failures[update.id] -= 1
            raise ZeroDivisionError("a fault that the test asked for")
        return delta


async def faulty_rebalance(table, *arguments):
    if strikes("crash"):
        raise ZeroDivisionError("a fault that the test asked for")
    await on_rebalance(table, *arguments)


if __name__ == "__main__":
    AIOKafkaProducer.commit_transaction = faulty_commit
    sequencer.Sequencer = FaultySequencer
    faust.Table.on_rebalance = faulty_rebalance
    main()
