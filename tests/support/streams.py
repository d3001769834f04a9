"""Feeds updates, as they are written on the wire, to the library."""


def apply_update(problem, update):
    if update["op"] == "batch":
        with problem.batch():
            for inner in update["updates"]:
                apply_update(problem, inner)
    else:
        getattr(problem, update["op"])(**{field: value for field, value in update.items() if field != "op"})
