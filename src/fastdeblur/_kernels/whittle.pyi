from fastdeblur._reference import Array

def fit(
    power: Array, blurs: Array, features: Array, mean: Array, prior: Array, steps: int, thetas: Array, costs: Array
) -> None: ...
