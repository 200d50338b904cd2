from fastdeblur._reference import Array

def end_of_scan(data: Array, start: int) -> int: ...
def walk(
    data: Array,
    coding: int,
    definitions: Array,
    choices: Array,
    units: int,
    interval: int,
    first: int,
    last: int,
    nonzero: Array,
) -> int: ...
