"""Random expressions in the variables x (three numbers) and y, and the constants in GIVEN."""

import numpy as np
from seeds import seed

RNG = np.random.default_rng(seed(7))
GIVEN = {"v": RNG.uniform(-2, 2, 3), "m": RNG.uniform(-2, 2, (3, 3)), "k": np.array(1.5)}
GIVEN |= {"i": np.array([2, 0, 2]), "rising": np.array([-1.5, 0.2, 1])}
MODES = ["", ", 'same'", ", mode='valid'"]


def random_expression(rng, depth, more=(), leaves=()):
    if depth == 0:
        return rng.choice(["x", "x", "y", "v", "m", "k", "(k * 2)", "(pi * k)", *leaves])
    a, b, c = (random_expression(rng, rng.randrange(depth), more, leaves) for _ in range(3))
    return rng.choice(
        [
            *(f"({a} {operator} {b})" for operator in "++--**@@"),
            f"({a} / (k + abs({b})))",
            f"(-{a})",
            f"({a} ** 2)",
            f"{rng.choice(['sum', 'mean', 'prod', 'min', 'max', 'cumsum', 'diff', 'sin', 'abs'])}({a})",
            f"{rng.choice(['sum', 'max', 'cumsum', 'diff'])}({a}, axis={rng.choice([0, 1, -1])})",
            f"{a}[{rng.choice(['0', '-1', '1:', '::-1', ':, 1', '[0, 2]', ':, None', '0, 1', '[0, 1], [1, 2]'])}]",
            f"where({a} > 0.1, {b}, {c})",
            f"clip({a}, {b}, {c})",
            f"minimum({a}, {b})",
            f"{a}[{rng.choice(['i', 'i - 1', ':, i', 'i, i[::-1]', 'i == 2', ':len(i) - 1', 'i[1]'])}]",
            f"bincount(i, {a} + v, 4)[1:]",
            f"interp({a}, rising, {rng.choice(['v', 'rising**2', '2 * rising', b])})",
            f"convolve({a}, {b}{rng.choice(MODES)})",
            *(form.format(a=a, b=b) for form in more),
        ]
    )
