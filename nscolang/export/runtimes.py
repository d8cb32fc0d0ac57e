"""The fixed parts of scripts. A script holds only the paragraphs that it uses."""

from __future__ import annotations

import re

COMMON = '''
def show(name, values, *labels):
    for place, value in np.ndenumerate(np.asarray(values, float)):
        keys = [repr(axis[k] if axis else k + 1) for axis, k in zip(labels, place)]
        print(name + (f"[{', '.join(keys)}]" if keys else ""), "=", float(value) + 0.0)


@jit
def rounded(x):
    return np.sign(x) * np.floor(abs(x) + 0.5)


@jit
def xlogy(x, y):
    return 0.0 if x == 0 and y >= 0 else x * np.log(y)


@jit
def product(terms):
    total = 1.0
    for term in terms:
        total = total * term
    return total


@jit
def min_of(terms):
    return np.array(terms).min()


@jit
def max_of(terms):
    return np.array(terms).max()


@jit
def any_of(terms):
    return 1.0 if sum(terms) > 0 else 0.0


@jit
def all_of(terms):
    return 1.0 if sum(terms) == len(terms) else 0.0


@jit
def norm(terms):
    return np.sqrt(np.sum(np.array(terms) ** 2))


@jit
def logsumexp(terms):
    return max(terms) + np.log(np.sum(np.exp(np.array(terms) - max(terms))))


@jit
def det(entries, order):
    return np.linalg.det(1.0 * np.array(entries).reshape(order, order))


@jit
def logdet(entries, order):
    matrix = 1.0 * np.array(entries).reshape(order, order)
    is_definite = np.linalg.eigvalsh(matrix + matrix.T)[0] > 0
    return np.linalg.slogdet(matrix)[1] if is_definite else nan


@jit
def linsolve(entries, sides, order):
    matrix = 1.0 * np.array(entries).reshape(order, order)
    return np.linalg.solve(matrix, 1.0 * np.array(sides).reshape(order, -1)).ravel()


@jit
def position(keys, key):
    """Counted from 1; 0 if the key is absent."""
    found = np.flatnonzero(keys == key)
    return found[0] + 1 if len(found) else 0


@jit
def checked(index, length):
    if not (1 <= index <= length and index == np.floor(index)):
        raise IndexError("the model is undefined here")
    return int(index)
'''

CVXPY = '''
def value_of(variable):
    """A variable that the problem never mentions may be anywhere within its bounds."""
    value = variable.project(np.zeros(variable.shape)) if variable.value is None else variable.value
    return np.rint(value) if variable.attributes["integer"] else value


def stacked(terms):
    return cp.hstack(terms or [0.0])


def cp_sum(terms):
    return cp.sum(stacked(terms))


def cp_max(terms):
    return cp.max(stacked(terms))


def cp_min(terms):
    return cp.min(stacked(terms))


def cp_norm(terms):
    return cp.norm(stacked(terms))


def cp_logsumexp(terms):
    return cp.log_sum_exp(stacked(terms))


def rotated_cone(u, v, rest):
    """Each row of `rest` has a squared length of at most 2 u v."""
    gap = cp.reshape(u - v, (u.size, 1), order="C")
    return cp.SOC(u + v, cp.hstack([gap, np.sqrt(2) * rest]), axis=1)
'''

CASADI = '''
def unknown(name, shape, lower, upper, start, integer=False):
    """An array of symbols."""
    symbols = np.empty(shape, object)
    limits = [np.broadcast_to(part, shape) for part in (lower, upper, start)]
    for place in np.ndindex(shape):
        symbols[place] = ca.SX.sym(name)
        unknowns.append((symbols[place], *(float(part[place]) for part in limits), integer))
    return symbols[()]


def between(lower, body, upper):
    """Rows of an expression and two numbers."""
    if isinstance(lower, ca.SX):
        return [(body - lower, 0, inf), *between(-inf, body, upper)]
    if isinstance(upper, ca.SX):
        return [(body - upper, -inf, 0), *between(lower, body, inf)]
    return [] if (lower, upper) == (-inf, inf) else [(body, lower, upper)]


def at_most(left, right):
    return between(-inf, left, right)


def at_least(left, right):
    return between(right, left, inf)


def equal(left, right):
    return [(left - right, 0, 0)]


def rows_between(lower, body, upper):
    parts = lower, body, upper
    columns = [ca.vertsplit(part) if isinstance(part, ca.SX) else part for part in parts]
    return [between(*row) for row in zip(*columns)]


def column(symbols):
    return ca.vertcat(*symbols.flat) if isinstance(symbols, np.ndarray) else symbols


def times(matrix, vector):
    return ca.mtimes(ca.DM(sp.csc_matrix(matrix)), vector)


def ca_max(terms):
    return ca.mmax(ca.vertcat(*terms))


def ca_min(terms):
    return ca.mmin(ca.vertcat(*terms))


def ca_norm(terms):
    return ca.norm_2(ca.vertcat(*terms))


def ca_logsumexp(terms):
    return ca.logsumexp(ca.vertcat(*terms))


def ca_xlogy(x, y):
    return x * ca.log(y)


def ca_det(entries, order):
    return ca.det(ca.reshape(ca.vertcat(*entries), order, order))


def ca_linsolve(entries, sides, order):
    matrix, right = (ca.reshape(ca.vertcat(*part), -1, order).T for part in (entries, sides))
    return ca.vec(ca.solve(matrix, right).T)


def solve(objective, sign, found, options, seed):
    """From the start, which may be a saddle, and a point near it; on failure, from farther off."""
    symbols, lower, upper, start, integer = zip(*unknowns)
    rows = [row for group in constraints for row in group]
    body, least, most = zip(*rows) if rows else ([], [], [])
    problem = {"x": ca.vertcat(*symbols), "f": sign * ca.SX(objective), "g": ca.vertcat(*body)}
    name, options = "ipopt", {"print_level": 0, "sb": "yes", **options}
    settings = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    if any(integer):
        name, settings["discrete"], settings["calc_multipliers"] = "bonmin", list(integer), False
        options |= {"bb_log_level": 0, "nlp_log_level": 0}
    solver = ca.nlpsol("solver", name, problem, {**settings, name: options})
    random, answers = np.random.default_rng(seed), []
    for spread in (0, 0.1, 1, 2, 3):
        guess = np.clip(start + spread * random.normal(size=len(start)), lower, upper)
        answer = solver(x0=guess, lbx=lower, ubx=upper, lbg=list(least), ubg=list(most))
        if solver.stats()["success"]:
            answers.append((float(answer["f"]), answer["x"].full().ravel()))
        if answers and spread:
            value, point = min(answers, key=lambda pair: pair[0])
            point = np.clip(point, lower, upper)
            return found, sign * value, np.where(integer, np.rint(point), point)
    return "not_found", None, None
'''

NUMBA = '''
@jit
def at_most(left, right):
    """The violation, less a tolerance. It is NaN where a side is undefined."""
    return np.maximum(left - right - 1e-7, 0.0)


@jit
def at_least(left, right):
    return at_most(right, left)


@jit
def between(lower, body, upper):
    return at_most(lower, body) + at_most(body, upper)


@jit
def equal(left, right):
    return at_most(abs(left - right), 9e-7)


def evolve(model, sign, lower, upper, integer, start, seed, evaluations):
    """Differential evolution in which a smaller violation counts before a better objective."""

    def decoded(points):
        return np.clip(np.where(integer, np.rint(points), points), lower, upper)

    def merit(point):
        try:
            objective, violation = model(point)
        except (IndexError, np.linalg.LinAlgError):
            return inf, inf
        return (violation, sign * objective) if np.isfinite(objective + violation) else (inf, inf)

    random, size = np.random.default_rng(seed), min(40 + 4 * len(lower), 120)
    low, high = lower - 0.499 * integer, upper + 0.499 * integer
    best, used = ((inf, inf), None), 0
    while used < evaluations:
        points = random.uniform(low, high, (size, len(lower)))
        if not used:
            points[0] = np.where(np.isnan(start), points[0], start)
        merits, used = [merit(point) for point in decoded(points)], used + size
        while used < evaluations and (np.ptp(points, axis=0) > 1e-9 * (high - low)).any():
            a, b, c = (points[random.permutation(size)] for _ in range(3))
            is_crossed = random.random(points.shape) < random.choice([0.1, 0.9, 1.0], (size, 1))
            is_crossed[np.arange(size), random.integers(len(lower), size=size)] = True
            trials = np.where(is_crossed, a + random.uniform(0.4, 0.9, (size, 1)) * (b - c), points)
            inside = np.clip(trials, low, high)
            trials = np.where(trials == inside, trials, (points + inside) / 2)
            for k, trial in enumerate(map(merit, decoded(trials))):
                if trial <= merits[k]:
                    points[k], merits[k] = trials[k], trial
            used += size
        if min(merits) < best[0]:
            best = min(merits), decoded(points)[merits.index(min(merits))]
    (violation, objective), point = best
    return ("not_found", None, None) if violation else ("feasible", sign * objective, point)
'''


def used_by(code: str, runtime: str, decorator: str = "") -> list[str]:
    """The functions that the code calls, itself or through others."""
    paragraphs = runtime.replace("@jit\n", decorator).strip().split("\n\n\n")
    waiting = {re.findall(r"def (\w+)", text)[0]: text for text in paragraphs}
    while calls := waiting.keys() & re.findall(r"(?<![.\w])(\w+)\(", code):
        code = "".join(waiting.pop(name) for name in calls)
    return [text for text in paragraphs if text not in waiting.values()]
