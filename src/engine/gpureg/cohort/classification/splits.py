"""The two diagnoses of a table, and who trains and who is tested."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gpureg.cohort.tables import Entry
from gpureg.errors import InputError
from gpureg.io.text import shown

FEWEST_TO_TRAIN = 2
_NAMES_FOR_CONTROLS = {"control", "controls", "ctrl", "healthy", "normal", "cn", "nc", "hc", "no"}


class Split(NamedTuple):
    """`fold` is `None` for the model that all training subjects make."""

    train: list[str]
    test: list[str]
    fold: int | None = None


class Diagnoses:
    """`of` has the subjects whose diagnosis is known. Case does not tell diagnoses apart."""

    def __init__(self, entries: Sequence[Entry], positive: str | None) -> None:
        spellings = {e.diagnosis.casefold(): e.diagnosis for e in entries[::-1] if e.diagnosis}
        self.of = {e.id: spellings[e.diagnosis.casefold()] for e in entries if e.diagnosis}
        if len(spellings) != 2:
            listed = "".join(
                f", {shown(d)} ({n})" for d, n in Counter(self.of.values()).most_common(8)
            )
            message = f"classify needs two diagnoses, and the table has {len(spellings)}{listed}"
            raise InputError(message, "subjects")
        keys = sorted(spellings, key=lambda key: (key not in _NAMES_FOR_CONTROLS, key))
        if positive is not None and positive.casefold() not in keys:
            known = " and ".join(map(shown, spellings.values()))
            raise InputError(f"no subject is {shown(positive)}: there are {known}", "positive")
        if positive is not None and positive.casefold() == keys[0]:
            keys.reverse()
        self.negative, self.positive = (spellings[key] for key in keys)

    def check_enough(self, names: Sequence[str], fewest: int = FEWEST_TO_TRAIN) -> int:
        """The size of the smaller group."""
        counts = Counter(self.of[name] for name in names)
        rarer = min(self.negative, self.positive, key=lambda diagnosis: counts[diagnosis])
        if counts[rarer] < fewest:
            message = f"{counts[rarer]} training subjects are {shown(rarer)}; this needs {fewest}"
            raise InputError(message, "subjects")
        return counts[rarer]


def splits_of(entries: Sequence[Entry], diagnoses: Diagnoses, folds: int, seed: int) -> list[Split]:
    """The table's own split if it has test subjects; otherwise folds, and then all together.

    Subjects without a diagnosis are predicted by the last split's model.
    """
    from sklearn.model_selection import StratifiedKFold

    if folds < 2:
        raise InputError(f"folds must be 2 or more, not {folds}", "folds")
    train = sorted(e.id for e in entries if e.set != "test" and e.diagnosis)
    whole = Split(train, sorted({entry.id for entry in entries} - set(train)))
    if any(entry.set == "test" for entry in entries):
        diagnoses.check_enough(train)
        return [whole]
    folds = min(folds, diagnoses.check_enough(train, 2 * FEWEST_TO_TRAIN))
    folding = StratifiedKFold(folds, shuffle=True, random_state=seed)
    parts = folding.split(train, [diagnoses.of[name] for name in train])
    return [
        Split([train[i] for i in learning], [train[i] for i in tested], number + 1)
        for number, (learning, tested) in enumerate(parts)
    ] + [whole]
