"""The words of age labels in English, Dutch, German, French, Spanish, Italian and the Nordic languages.

Every pattern is for text that has been through `plain`, so it has no capitals and no accents.
"""

import re
import unicodedata


def plain(label: str) -> str:
    """A label in lower case, without accents, and with plain dashes, apostrophes and spaces.

    Examples
    --------
    >>> plain("100 anni e PI\\u00d9")
    '100 anni e piu'
    """
    text = label.replace("\u2264", "<=").replace("\u2265", ">=").replace("_", " ").replace("\u2019", "'")
    text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKD", text).casefold())
    text = text.replace("\u00e6", "ae").replace("\u00f8", "o").replace("\u00fe", "th")
    return " ".join("".join(c for c in text if not unicodedata.combining(c)).split())


def _word(choices: str) -> str:
    return f"(?<![a-z])(?:{choices})(?![a-z])"


# The hyphen of "5-Jährige" goes with the word: left behind, it would make the open group "5-".
YEARS = re.compile(
    r"(?<=[0-9+]) ?-?(?:ja?e?hrige?[nr]?|jarigen?|a?arige?|aringar|aringer|vuotiaat|vuotias|year-olds?)(?![a-z])|"
    + _word(
        "years?|yrs?|y|jaar|jaren|jr|jahr(?:en?)?|j|ans?|anos?|ann[io]|a?ar|ara|ars|vuotta|vuosi|v",
    )
    + r"\.?"
)
# Shorter units, in days.
UNITS = {
    _word("hours?|uur|stunden?|heures?|horas?|or[ae]|timer?|timm(?:e|ar)|tuntia?"): 1 / 24,
    _word("days?|dag(?:en|e|er|ar|a|ur)?|dogn|dygn|tag(?:en?)?|jours?|dias?|giorn[io]|paivaa?|vrk"): 1.0,
    _word("weeks?|weken|wochen?|semaines?|semanas?|settiman[ae]|u[gk]er?|veck(?:a|or)|viikkoa?|vik(?:a|ur|na)"): 7.0,
    _word("months?|maand(?:en)?|monat(?:en?)?|mois|mes(?:es|e|i)?|man[ae]d(?:er)?|kk|kuukautta|kuukausi"): 30.4375,
}
FILLER = re.compile(
    r"^(?:im )?alter(?![a-z]):?|(?<=[0-9])-(?= (?:bis|til|till|und|ja) )|"
    + _word(
        "of age|ages?d?|old|from|leeftijd|de|von|da|di|fra|fran|alder|aldur|ika|edad|eta|revolus?|cumplidos|compiuti"
    )
    + ":?"
)
ONE = re.compile("(?:d')?" + _word("one|een|eine[ms]?|un|ett|eins") + "(?= [a-z])|d'1(?![0-9])")
FIRST_YEAR = re.compile(r"a (?:1\.|fyrsta) ari|(?:im )?(?:1\.|erste[ns]) lebensjahr")

# What stands before one number.
UNDER = "<|under|less than|unter|moins|menos|meno|menor(?:es)?|alle|undir"
BELOW = f"{UNDER}|lt|younger than|below|jonger dan|tot|bis unter|junger als|yngre (?:enn?d?|an)|yngri en|inferiore a"
UP_TO = (
    "<=|le|t/m|tot en met|bis(?: einschliesslich)?|jusqu'a|hasta|fino a[di]?|t\\.o\\.m\\.?|til og med|hogst|enintaan"
)
AT_LEAST = ">=|ge|vanaf|ab|a partir|desde|minst|mindst|vahintaan"
ABOVE = (
    ">|gt|over|older than|ouder dan|ue?ber|alter als|plus|mas|mayor(?:es)?|oltre|piu|yli|yfir|eldri en|"
    "(?:ae?|e)ldre enn?d?"
)
# What stands between two numbers. TO includes the second; after it, UNDER excludes it.
TO = "--?|to|t/m|tot en met|through|bis|a|till?"
# What stands after one number.
AND = r"and|or|&|of|en|und|u\.|oder|et|ou|e|ed|o|og|och|eller|o\.|ja|tai"
LESS = "under|younger|less|jonger|junger|weniger|moins|menos|meno|derunder|darunder|yngre|yngri"
MORE = (
    "over|older|above|up|more|plus|ouder|meer|hoger|mehr|ae?lter|daruber|mas|oltre|piu|derover|darover|(?:ae?|e)ldre|"
    "mere?|eldri|yfir|yli|enemman|vanhemmat|tayttaneet"
)

TOTAL = re.compile(
    r"(?:grand )?(?:totals?|totaal|totale|insgesamt)(?: (?:all|alle|of all))?"
    r"(?: (?:ages?|causes?|deaths|mortality|leeftijd(?:en)?|(?:onderliggende )?doodsoorzaken))?"
    r"|alle?(?:[ -](?:ages?|age groups|causes?(?: of death| mortality)?|deaths|leeftijden|(?:doods)?oorzaken))?"
    r"|any cause|overall|sum"
    r"|(?:alter )?(?:insgesamt|gesamt|zusammen)|alle (?:alter|altersgruppen|altersklassen|todesursachen)"
    r"|ensemble|tous (?:les )?ages(?: confondus)?|toutes causes(?: confondues)?"
    r"|todas las (?:edades|causas)|total edades|tutte le (?:eta|cause)"
    r"|(?:alder,? )?(?:i ?alt|totalt)|totalt,? (?:alder|samtliga aldrar)|(?:alle|alla|samtliga) ald(?:re|rar)|samtliga"
    r"|(?:ikaluokat |kaikki )?yhteensa|kaikki(?: ikaryhmat)?|alls|samtals"
)
_AGE = "age|leeftijd|alter|edad|eta|alder|ika|aldur"
UNKNOWN = re.compile(
    rf"(?:(?:{_AGE}) )?"
    r"(?:unk|unknown|ns|not (?:stated|specified|known|reported)|unspecified|onbekend"
    r"|unbekannt(?:en alters|es)?|(?:ohne|keine) (?:alters)?angabe"
    r"|inconnu|indetermine|non (?:declare|precise|renseigne)"
    r"|no consta|desconocid[ao]|no especificad[ao]|ignorad[ao]"
    r"|non (?:indicat|specificat)[ao]|ignot[ao]|sconosciut[ao]"
    r"|uoplyst|ukendt|uoppgitt|ukjent|okand|uppgift saknas|tuntematon|otilgreind(?:ur)?|otilgreint|othekkt(?:ur)?)"
    rf"(?: (?:{_AGE}))?"
)
