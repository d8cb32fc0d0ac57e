"""The `score` of balancing.nsco: how well a learner does on a table once its classes are balanced.

Whatever is learnt from the data (medians, codes, scales, balance) is learnt from training folds.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nscolang.data.numerals import decimal_mark, is_numeral, read_numeral
from nscolang.data.tables import read_table

try:
    from imblearn.combine import SMOTEENN
    from imblearn.over_sampling import SMOTE, RandomOverSampler
    from imblearn.under_sampling import NearMiss, RandomUnderSampler
    from sklearn.calibration import CalibratedClassifierCV
    from sklearn.compose import make_column_transformer
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.impute import SimpleImputer
    from sklearn.metrics import accuracy_score, balanced_accuracy_score, roc_auc_score
    from sklearn.model_selection import StratifiedKFold
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder, StandardScaler
    from sklearn.svm import SVC
    from sklearn.tree import DecisionTreeClassifier
except ModuleNotFoundError as missing:
    raise ImportError(
        "the balancing study needs the extra `learn`; "
        "install it: pip install scikit-learn imbalanced-learn"
    ) from missing

MODEL = Path(__file__).with_suffix(".nsco")

_MISSING = ("", "?", "na", "n/a", "#n/a", "nan", "null")
_MOST_CODES = 100
"""Rarer values of a column of text share one code."""


def score(
    table: str, target: str, balancer: str, learner: str, metric: str, folds: int, seed: int
) -> float:
    """The mean of the metric over stratified folds, each held out with its own mix of classes."""
    _check("metric", metric, ("auc", "accuracy", "balanced_accuracy"))
    cells, is_numeric, names = _cleaned(Path(table), target)
    sizes = Counter(names)
    if len(sizes) < 2:
        raise ValueError(f"`{target}` needs two classes or more, and has {len(sizes)}")
    rarest, size = sizes.most_common()[-1]
    # A row in each test fold, and three in the others for the samplers' neighbours.
    if size < (needed := max(folds, 6)):
        raise ValueError(f"the class `{rarest}` has {size} distinct rows, and needs {needed}")
    classes, marks = np.unique(names, return_inverse=True)[1], []
    for train, test in StratifiedKFold(folds, shuffle=True, random_state=seed).split(
        cells, classes
    ):
        encoder = _encoder(is_numeric)
        x, y = encoder.fit_transform(cells[train]), classes[train]
        if sampler := _sampler(balancer, int(np.bincount(y).min()), seed):
            x, y = sampler.fit_resample(x, y)
        if len(np.unique(y)) < len(sizes):
            return np.nan  # Cleaning by neighbours can remove a whole class.
        support = _support(learner, balancer, seed, x, y, encoder.transform(cells[test]))
        marks.append(_mark(metric, classes[test], support))
    return float(np.mean(marks))


def _check(what: str, name: str, known: Iterable[str]) -> None:
    if name not in known:
        raise ValueError(f"there is no {what} `{name}`; there are {', '.join(known)}")


def _cleaned(path: Path, target: str) -> tuple[Any, Any, list[str]]:
    """The features, which of them are numbers, and the classes, of the distinct labelled rows."""
    table = read_table(path)
    header, *rows = (tuple(row.cells) for row in table.rows)
    _check("column", target, header)
    place = header.index(target)
    # A repeated row could be both learnt and tested.
    rows = [row for row in dict.fromkeys(rows) if row[place].casefold() not in _MISSING]
    if not rows or len(header) < 2:
        raise ValueError(f"`{path}` needs rows with a `{target}`, and another column to learn from")
    columns = list(zip(*rows))
    names = list(columns.pop(place))
    cells, is_numeric = np.empty((len(rows), len(columns)), object), np.zeros(len(columns), bool)
    for at, column in enumerate(columns):
        texts = ["" if cell.casefold() in _MISSING else cell for cell in column]
        is_numeric[at] = all(map(is_numeral, filter(None, texts)))
        cells[:, at] = _numbers(texts, table.delimiter) if is_numeric[at] else texts
    return cells, is_numeric, names


def _numbers(texts: list[str], delimiter: str) -> Any:
    mark = decimal_mark(texts, delimiter)
    numbers = np.array([read_numeral(text, mark) for text in texts], float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _encoder(is_numeric: Any) -> Any:
    filled = SimpleImputer(strategy="median", keep_empty_features=True)
    codes = OneHotEncoder(handle_unknown="ignore", max_categories=_MOST_CODES, sparse_output=False)
    return make_column_transformer(
        (make_pipeline(filled, StandardScaler()), is_numeric), (codes, ~is_numeric)
    )


def _sampler(name: str, rarest: int, seed: int) -> Any:
    smote = SMOTE(k_neighbors=min(5, rarest - 1), random_state=seed)
    samplers = dict.fromkeys(("none", "weights", "threshold")) | {
        "smote": smote,
        "oversample": RandomOverSampler(random_state=seed),
        "undersample": RandomUnderSampler(random_state=seed),
        "nearmiss": NearMiss(),
        "smoteenn": SMOTEENN(smote=smote, random_state=seed),
    }
    _check("balancer", name, samplers)
    return samplers[name]


def _support(name: str, balancer: str, seed: int, x: Any, y: Any, unseen: Any) -> Any:
    """For each unseen row, a number for each class. The largest is the prediction."""
    learners = {"cart": DecisionTreeClassifier, "svm": SVC, "forest": RandomForestClassifier}
    _check("learner", name, learners)
    weights = "balanced" if balancer == "weights" else None
    learner = learners[name](class_weight=weights, random_state=seed)
    if balancer == "threshold":
        learner = (
            CalibratedClassifierCV(learner, cv=3, ensemble=False) if name == "svm" else learner
        )
        odds = learner.fit(x, y).predict_proba(unseen) / np.bincount(y)
        return odds / odds.sum(axis=1, keepdims=True)
    if name != "svm":
        return learner.fit(x, y).predict_proba(unseen)
    margins = learner.fit(x, y).decision_function(unseen)
    return margins if margins.ndim == 2 else np.column_stack([-margins, margins])


def _mark(metric: str, truth: Any, support: Any) -> float:
    if metric == "auc":
        return float(np.mean([roc_auc_score(truth == k, own) for k, own in enumerate(support.T)]))
    measure = accuracy_score if metric == "accuracy" else balanced_accuracy_score
    return measure(truth, support.argmax(axis=1))
