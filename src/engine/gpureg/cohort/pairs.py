"""The first two steps of most studies: checking each scan, and registering pairs of them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial

from gpureg.cohort.images import StudyImage
from gpureg.cohort.store import Store
from gpureg.cohort.study import Study
from gpureg.cohort.tables import Entry


def admit(study: Study, entries: Iterable[Entry]) -> dict[str, StudyImage]:
    """The images that can be used, by id."""
    jobs = {entry.id: partial(study.store.admit, entry.files["image"]) for entry in entries}
    images = study.each("Correcting the bias" if study.store.n4 else "Reading the images", jobs)
    for usual, _ in Counter(image.grid.ndim for image in images.values()).most_common(1):
        for name in [name for name, image in images.items() if image.grid.ndim != usual]:
            study.leave_out(name, f"it is {images.pop(name).grid.ndim}D among {usual}D images")
    return images


def register_pairs(
    study: Study,
    doing: str,
    pairs: Mapping[tuple[str, str], tuple[StudyImage, StudyImage]],
    store: Store | None = None,
) -> dict[tuple[str, str], str]:
    """Bring each (fixed, moving) pair into the store, and return the reasons of those that fail."""
    store = store or study.store
    missing = {names: pair for names, pair in pairs.items() if not store.has(*pair)}
    jobs = {names: partial(store.register, *pair) for names, pair in missing.items()}
    return {names: done.failure for names, done in study.run(doing, jobs).items() if done.failure}
