"""Recorded answers that were wrong, and that a later correction changed on purpose. No other answer may change.

An entry exempts one answer, for fresh fits, saved files and pickles alike. Its reason says what was wrong and which
test proves the new answer. An entry for an answer that has not changed fails, so the tables cannot go stale.
"""

# (release, case in answers.json.xz, question): reason
ANSWERS: dict[tuple[str, str, str], str] = {}

# (release, page in manual.json.xz, statement): reason
MANUAL: dict[tuple[str, str, str], str] = {}
