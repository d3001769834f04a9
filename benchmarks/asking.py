"""What it costs to ask: a dry run beside a copy of the problem, and a page of the queue as the queue grows."""

import copy
import random
from functools import partial
from statistics import fmean, median

from msgspec.structs import replace

from benchmarks import report
from benchmarks.timing import cpu_seconds
from knapengine import Problem
from tests.support import rule_workloads
from tests.support.streams import apply_update
from tests.support.workloads import Update

PAGE = 100
PRICED_AT = 2**20  # A packing that is not certified seeks new prices at such a `seq`.


class Scene:
    """A problem with more items than its knapsacks hold, and a source of further ones."""

    def __init__(self, knapsacks: int, items: int, rules: bool, **settings: str) -> None:
        self.rng, self.problem, self._made = random.Random(0), Problem(), 0
        if rules:
            load = rule_workloads.cluster(knapsacks, 0, teams=True, priorities=bool(settings)).load
            self._kinds = [job | {"groups": job["groups"][:1]} for job in load if job["op"] == "put_item"]
        else:
            load = [{"op": "put_knapsack", "id": f"node-{at}", "capacity": 2000} for at in range(knapsacks)]
            draw = partial(self.rng.randint, 1, 1000)
            self._kinds = [{"op": "put_item", "size": draw(), "value": draw()} for _ in range(10_000)]
        self.knapsacks = [update["id"] for update in load if update["op"] == "put_knapsack"]
        more = items - sum(update["op"] == "put_item" for update in load)
        load = [{"op": "configure", **settings}, *load, *(self.arrival() for _ in range(more))]
        apply_update(self.problem, {"op": "batch", "updates": load})

    def arrival(self) -> Update:
        self._made += 1
        return self.rng.choice(self._kinds) | {"id": f"more-{self._made}"}

    def departure(self) -> Update:
        """Return the end of an item that is packed."""
        while not (packed := self.problem.items_in(self.rng.choice(self.knapsacks))):
            pass
        return {"op": "remove_item", "id": self.rng.choice(packed)}

    def go_on(self, turn: int) -> Update:
        return self.departure() if turn % 2 else self.arrival()


def dry_runs(scene: Scene, turns: int) -> list[str]:
    """Each update is run dry and then for real."""
    problem, dry, real = scene.problem, [], []
    copying = cpu_seconds(lambda: copy.deepcopy(problem))
    for turn in range(turns):
        update = scene.go_on(turn)
        dry.append(cpu_seconds(partial(problem.dry_run, update)))
        real.append(cpu_seconds(partial(apply_update, problem, update)))
    drain = cpu_seconds(partial(problem.dry_run, {"op": "remove_knapsack", "id": scene.knapsacks[0]}))
    late = Problem.from_state(replace(problem.state(), seq=PRICED_AT - 1)) if problem.has_rules else problem
    pricing = cpu_seconds(partial(late.dry_run, scene.arrival()))
    times = f"{1000 * fmean(real):.3f}", f"{1000 * fmean(dry):.3f}", f"{1000 * copying:,.1f}"
    return [*times, *(f"{each / copying:.2g}" for each in (fmean(dry), max(dry), drain, pricing))]


def pages(scene: Scene, turns: int) -> tuple[float, float]:
    """Return the cost of the very first page, and that of a page from the middle of the queue after each update."""
    problem, spent = scene.problem, []
    first = cpu_seconds(problem.queue)
    middle = problem.queue(max(1, problem.queue(1).total // 2)).next
    for turn in range(turns):
        apply_update(problem, scene.go_on(turn))
        spent.append(cpu_seconds(partial(problem.queue, PAGE, cursor=middle)))
    return first, median(spent)


def main() -> None:
    arguments = report.arguments(__doc__).parse_args()
    nodes, sizes, turns = (5, (300, 600), 4) if arguments.quick else (200, (10_000, 100_000), 200)
    kinds = {
        "no rules": partial(Scene, rules=False),
        "teams": partial(Scene, rules=True),
        "teams, priorities, `preempt_only`": partial(Scene, rules=True, disturb="preempt_only"),
    }
    dry_rows, page_rows = [], []
    for name, make in kinds.items():
        _, few = pages(make(nodes, sizes[0]), turns // 4)
        first, many = pages(scene := make(nodes, sizes[1]), turns // 4)
        page_rows.append([name, f"{1000 * few:.2f}", f"{1000 * many:.2f}", f"{many / few:.2f}", f"{1000 * first:,.1f}"])
        dry_rows.append([name, *dry_runs(scene, turns)])
    dry_header = ["problem", "real ms", "dry ms", "copy ms", "dry over copy: mean", "longest", "removing a knapsack"]
    dry_header.append("when prices are due")
    page_header = ["problem", *(f"ms at {size:,} items" for size in sizes), "ratio", "ms for the very first page"]
    text = f"{report.table(dry_header, dry_rows)}\n\n{report.table(page_header, page_rows)}"
    report.show(text, section="asking", command="python -m benchmarks.asking", publish=arguments.publish)


if __name__ == "__main__":
    main()
