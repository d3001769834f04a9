"""Tables of edges, and tables of vertices to go with them."""

import ast
import re
from collections import Counter
from dataclasses import replace

from knapengine.records import Number
from knapstream.files import limits
from knapstream.files.graphs.contents import GraphFile, VertexRow
from knapstream.files.instance import Choices
from knapstream.files.tables import columns
from knapstream.files.tables.amounts import read_amounts
from knapstream.files.tables.columns import Role, Wanted, named_role
from knapstream.files.tables.headers import HEADER_SEARCH_ROWS, has_columns, under_header
from knapstream.files.tables.numbers import is_number
from knapstream.files.tables.rows import Row, Table
from knapstream.messages import FileError, counted, quoted

_FIRST = named_role("first end", "", "source from src start first tail frombus fromnode fromnodeid node1 vertex1 u")
_SECOND = named_role(
    "second end", "", "target to dst dest destination end second head tobus tonode tonodeid node2 vertex2 v"
)
_CAPACITY = named_role("capacity", "--capacity-column", "capacity capacities cap", "weight weights w bandwidth limit")
_VERTEX = named_role("vertex", "--id-column", "vertex node bus id", "name")
_DEMAND = named_role("demand", "", "demand demands load")
_PRICE = named_role("price", "", "price cost")
_ALLOWED = named_role("allowed", "", "allowed")

EDGE_COLUMNS: Wanted = [(_FIRST, None), (_SECOND, None)]
VERTEX_COLUMNS: Wanted = [(_VERTEX, None)]

_YES_OR_NO = {"yes": True, "y": True, "true": True, "1": True, "no": False, "n": False, "false": False, "0": False}
# `#1,#2,5` is an edge; any other line that starts with # or % is a comment.
_COMMENT = re.compile(r"^[#%](?![^\s#%]\S*[,;\t]).*", re.MULTILINE)
_NETWORKX_DATA = re.compile(r"(?<=[ \t,])\{[^{}\n]*\}[ \t]*$", re.MULTILINE)


def plain_lines(text: str) -> str:
    """Blank the comments, and reduce the attributes that NetworkX writes after an edge to its capacity."""

    def capacity(found: re.Match[str]) -> str:
        try:
            data = ast.literal_eval(found[0].strip())
            return str(data.get("capacity", data.get("weight", "")))
        except (ValueError, SyntaxError, AttributeError, TypeError, RecursionError, MemoryError):
            return found[0]

    return _NETWORKX_DATA.sub(capacity, _COMMENT.sub("", text))


def read_edges(table: Table, choices: Choices) -> GraphFile:
    notes: list[str] = []
    if has_columns(table.rows, EDGE_COLUMNS) and _is_header(table):
        table = under_header(table, EDGE_COLUMNS, choices, notes)
        first, second = (_column_of(table, role) or 0 for role in (_FIRST, _SECOND))
        capacity = _capacity_column(table, choices, {first, second})
    else:
        table, first, second = _by_position(table, choices, notes), 0, 1
        capacity = _capacity_column(table, choices, {0, 1}, 2 if len(table.header) == 3 else None)
    if not table.rows:
        raise FileError(f"there is no edge under the header in {table.header_at}")
    table, numbers = read_amounts(table, [] if capacity is None else [capacity], [first, second], choices, notes)
    capacities: list[Number] = [1] * len(table.rows) if capacity is None else numbers.columns[0]

    edges: dict[tuple[str, str], Number] = {}
    listed_in: dict[tuple[str, str], int] = {}
    for row, u, v, units in zip(table.rows, table.texts(first), table.texts(second), capacities, strict=True):
        if u == v:
            raise FileError(f"row {row.number} joins {quoted(u)} to itself; remove the loop")
        if (u, v) in listed_in or edges.get((v, u), units) != units:
            raise FileError(
                f"rows {listed_in.get((u, v)) or listed_in[v, u]} and {row.number} both join {quoted(u)} and "
                f"{quoted(v)}; keep one, with the sum of their capacities if they are parallel edges"
            )
        listed_in[u, v] = row.number
        if (v, u) not in edges:
            edges[u, v] = units
    if len(listed_in) > len(edges):
        notes.append(f"edges that are listed in both directions count once: {len(listed_in) - len(edges):,}")
    used = "every capacity 1" if capacity is None else f"capacities from column {table.title(capacity)}"
    origin = f"an edge list in {table.origin}{'' if any(table.header) else ' without a header'}, {used}"
    return GraphFile(origin, {vertex: VertexRow() for ends in edges for vertex in ends}, edges, notes)


def read_vertices(table: Table, choices: Choices, notes: list[str]) -> dict[str, VertexRow]:
    """Read names and, where there are such columns, demands, prices and which vertices may be sources."""
    wanted: Wanted = [(_VERTEX, choices.id_column), (_DEMAND, None), (_PRICE, None), (_ALLOWED, None)]
    table = replace(under_header(table, wanted, choices, notes), can_skip=False)  # --skip-row is about the edges.
    name_at, demand_at, price_at, allowed_at = found = [_column_of(table, *role) for role in wanted]
    if name_at is None:
        raise FileError(
            f"{table.header_at} names no vertex column among {columns.list_names(table.header)}; "
            "start the table with a header such as vertex,demand"
        )
    if not table.rows:
        raise FileError(f"there is no vertex under the header in {table.header_at}")
    if unused := [name for at, name in enumerate(table.header) if name and at not in found]:
        notes.append(f"columns not used: {columns.list_names(unused)}")
    # An empty demand is left to --demand, so 0 stands in for it while the numbers are read.
    lacking = (
        {index for index, cell in enumerate(table.cells(demand_at)) if cell == ""} if demand_at is not None else ()
    )
    number_at = [at for at in (demand_at, price_at) if at is not None]
    _, numbers = read_amounts(_with_zeros(table, demand_at), number_at, [name_at], choices, notes)
    read = dict(zip(number_at, numbers.columns, strict=True))
    allowed = None if allowed_at is None else _yes_or_no(table, allowed_at)
    vertices: dict[str, VertexRow] = {}
    for index, name in enumerate(table.texts(name_at)):
        if name in vertices:
            raise FileError(f"row {table.rows[index].number} lists {quoted(name)} again; give each vertex one row")
        vertices[name] = VertexRow(
            None if demand_at is None or index in lacking else read[demand_at][index],
            1 if price_at is None else read[price_at][index],
            allowed[index] if allowed else True,
        )
    return vertices


def _is_header(table: Table) -> bool:
    """`u v 3` is an edge between two vertices that happen to have the names of columns."""
    top = (row for row in table.rows[:HEADER_SEARCH_ROWS] if has_columns([row], EDGE_COLUMNS))
    row = next(top)
    names = {str(cell) for cell in row.cells if cell != ""}
    ends = (cell for other in table.rows if other.cells != row.cells for cell in other.cells[:2])
    is_first = row is table.rows[0]
    return not any(map(is_number, row.cells)) and (is_first or len(names) > 2 or names.isdisjoint(map(str, ends)))


def _by_position(table: Table, choices: Choices, notes: list[str]) -> Table:
    """The ends come first. A first row is a header if it has a word where the next rows have numbers."""
    rows = [row for row in table.rows if row.number not in choices.skip_row]
    if not rows:
        raise FileError("it is empty")
    limits.check_table(len(rows), len(rows[0].cells), choices)
    header = None
    for at, cell in enumerate(rows[0].cells):
        below = [row.cells[at] if at < len(row.cells) else "" for row in rows[1:]]
        if below and not any(map(is_number, rows[0].cells)) and cell != "" and all(map(is_number, below[:50])):
            header, rows = rows[0], rows[1:]
            notes.append(f"row {header.number} is read as a header, and the first two columns as the ends")
            break
    width = Counter(map(_width, rows)).most_common(1)[0][0]
    for row in rows:
        if _width(row) != width or width < 2:
            raise FileError(
                f"row {row.number} has {counted(_width(row), 'cell')}, but an edge is two vertices and, in every "
                f"row or in none, a capacity; correct it, or leave it out with --skip-row {row.number}"
            )
    if header is None and choices.totals != "keep" and _could_be_counts(rows):
        if choices.totals is None:
            raise FileError(
                f"row {rows[0].number} may count the vertices and edges; leave it out with --skip-row "
                f"{rows[0].number}, or read it as an edge with --totals keep"
            )
        rows = rows[1:]
    names = [str(cell) for cell in header.cells] if header else []
    return replace(
        table, rows=rows, header=(names + [""] * width)[:width], header_at=f"row {(header or rows[0]).number}"
    )


def _could_be_counts(rows: list[Row]) -> bool:
    """Many edge lists start with their numbers of vertices and edges, which look like one more edge."""
    vertices, edges = map(str, rows[0].cells[:2])
    if len(rows) < 2 or edges != str(len(rows) - 1) or not vertices.isdecimal():
        return False
    return float(vertices) >= len({cell for row in rows[1:] for cell in row.cells[:2]})


def _width(row: Row) -> int:
    return max(at for at, cell in enumerate(row.cells, 1) if cell != "")


def _column_of(table: Table, role: Role, given: str | None = None) -> int | None:
    found, _ = columns.candidates(table.header, role)
    if len(found) > 1 and not role.flag:
        listed = columns.list_names([table.header[at] for at in found])
        raise FileError(f"{table.header_at}: {listed} could each be the {role.noun}; rename all but one")
    return columns.find(table.header, role, given, table.header_at)


def _capacity_column(table: Table, choices: Choices, ends: set[int], default: int | None = None) -> int | None:
    found = _column_of(table, _CAPACITY, choices.capacity_column)
    if found in ends:
        raise FileError(
            f"column {table.title(found or 0)} holds an end of each edge; put the capacities after the ends"
        )
    others = [at for at in range(len(table.header)) if at not in ends and any(map(is_number, table.cells(at)[:50]))]
    if found is None and default is None and others:
        titles = " or ".join(map(table.title, others[:4]))
        raise FileError(f"column {titles} may hold the capacities; choose with --capacity-column, or remove it")
    return default if found is None else found


def _with_zeros(table: Table, at: int | None) -> Table:
    """Put 0 in the empty cells of one column."""
    if at is None:
        return table
    cells = zip(table.rows, table.cells(at), strict=True)
    return replace(table, rows=[row.with_cell(at, "0") if cell == "" else row for row, cell in cells])


def _yes_or_no(table: Table, at: int) -> list[bool]:
    words = [str(cell).casefold() for cell in table.cells(at)]
    for index, word in enumerate(words):
        if word not in _YES_OR_NO:
            raise FileError(f"{table.where(index, at)} is {quoted(word)}; write yes or no")
    return [_YES_OR_NO[word] for word in words]
