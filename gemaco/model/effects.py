"""The effects that importance values are given for."""

from collections.abc import Sequence

from gemaco.language.sentence import parse_sentence
from gemaco.language.tree import Word, words
from gemaco.language.vocabulary import keyword
from gemaco.model.design import Design
from gemaco.model.evaluation import external_names
from gemaco.model.keywords import individual_covariates


def declared_effects(design: Design) -> tuple[str, ...]:
    specification = design.specification
    return tuple(dict.fromkeys([*specification.structure.effects, *specification.model.effects]))


def sentence_effects(design: Design) -> tuple[str, ...]:
    """`survival: t` for each keyword, shortcut and covariate written in a step's sentence."""
    found = [
        f"{step.name}: {name}"
        for step in design.steps
        if step.columns
        for word, _ in words(parse_sentence(step.sentence))
        for name in _names(word, design)
    ]
    return tuple(dict.fromkeys(found))


def _names(word: Word, design: Design) -> Sequence[str]:
    short = keyword(word.name)
    if short == "x":
        return external_names(word, list(design.specification.covariates))
    if short == "xind":
        names = list(design.histories.covariates)
        return [names[k] for k in individual_covariates(word, names)]
    return [short or design.specification.shortcuts.resolve(word)]
