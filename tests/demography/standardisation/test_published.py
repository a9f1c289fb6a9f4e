"""Figures that others have printed."""

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.agreement import agrees

LIMITS = ["estimate", "lower", "upper"]
CBS = "CBS report on standardisation"


def test_turkish_and_dutch_men(men):
    turkish, dutch = (men[men["group"] == name] for name in ("turkish", "dutch"))
    rates = [f(turkish, dutch, per=10_000)["estimate"][0] for f in (sv.direct_rate, sv.indirect_rate)]
    agrees(rates[0], 13.71, what="Direct rate per 10,000", source=CBS, atol=0.005)
    agrees(rates[1], 14.1, what="Indirect rate per 10,000", source=CBS, atol=0.05)
    ours = [f(turkish, dutch, method=m)[LIMITS] for f in (sv.cmf, sv.smr) for m in ("normal", "log")]
    printed = [[1.575, 1.462, 1.687], [1.575, 1.466, 1.692], [1.616, 1.507, 1.726], [1.616, 1.510, 1.730]]
    agrees(ours, printed, what="CMF and SMR with intervals", source=CBS, atol=0.0005)
    everyone = sv.datasets.load("nl_turkish_men")
    all_turkish, all_dutch = (everyone[everyone["group"] == name] for name in ("turkish", "dutch"))
    pairs = [(dutch, turkish), (all_turkish, all_dutch), (turkish, all_dutch)]
    ours = [f(*pair)["estimate"] for pair in pairs for f in (sv.cmf, sv.smr)]
    agrees(ours, [0.619, 0.635, 0.611, 0.920, 1.575, 1.616], what="CMF and SMR with intervals", source=CBS, atol=0.0005)
    ratios = sv.rate_test(turkish, dutch).table["estimate"]
    agrees(ratios, [1.77, 2.51, 2.83, 1.61, 1.53, 1.21], what="Rate ratios by age", source=CBS, atol=0.005)


def test_regression_on_turkish_and_dutch_men(men):
    effects = sv.regression_effects(men, by="group").set_index("level")["estimate"]
    printed = {"": 879, "0": 3464, "1-4": -358, "5-14": -610, "15-24": -151, "25-34": -52, "35-44": 745}
    printed = pd.Series(printed | {"turkish": 548, "dutch": -8}) / 1e6
    agrees(effects[printed.index], printed, what="Additive effects", source=CBS, atol=5e-7)
    rate = sv.regression_rate(men, by="group", per=1).set_index("group")["estimate"]["turkish"]
    agrees(rate, 0.00143, what="Rate standardised by regression", source=CBS, atol=5e-6)
    logits = sv.regression_effects(men, by="group", model="logistic").set_index("level")["estimate"]
    agrees(np.exp(logits["turkish"] - logits["dutch"]), 1.616, what="Logistic odds ratio", source=CBS, atol=0.005)


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("esp2013", "esp2013"),
        ("esp2013_95plus", "esp2013_95plus"),
        ("esp1976", "esp1976"),
        ("who2000", "who2000_2025"),
        ("us2000", "us2000_population"),
        ("segi", "segi1960"),
    ],
)
def test_built_in_standards(shared, name, file):
    published = pd.read_csv(shared / f"files/standards/{file}.csv")
    assert (
        sv.standard_population(name).to_numpy().tolist() == published[["age_group", "population"]].to_numpy().tolist()
    )


def test_standards_add_up_to_their_published_totals():
    totals = {"esp2013": 1e5, "esp2013_95plus": 1e5, "esp1976": 1e6, "who2000": 1e6, "us2000": 274_633_642, "segi": 1e6}
    assert {name: sv.standard_population(name)["exposure"].sum() for name in totals} == totals


def test_public_health_england(shared):
    def counts(name, deaths, exposure):
        table = pd.read_csv(shared / f"files/phe/{name}.csv").rename(columns={"Age Band": "ageband"})
        table = table.rename(columns={"ageband": "age", deaths: "deaths", exposure: "exposure"})
        return table.assign(age=table["age"].replace("55-69", "55-59"), deaths=table["deaths"].fillna(0))

    areas, nation = counts("testdata_multiarea", "count", "pop"), counts("refdata", "refcount", "refpop")
    direct, indirect = (pd.read_csv(shared / f"files/phe/testresults_{name}.csv") for name in ("DSR", "ISR"))
    note = {"what": "Dobson and Byar intervals", "source": "PHEindicatormethods", "rtol": 1e-9}
    for alpha, level in ((0.05, "95_0"), (0.002, "99_8")):
        theirs = ["value", f"lower{level}cl", f"upper{level}cl"]
        ours = sv.direct_rate(areas, "esp2013", by="area", method="dobson", alpha=alpha)
        agrees(ours[LIMITS][:2], direct[theirs][4:6], **note)
        agrees(sv.smr(areas, nation, by="area", method="byar", alpha=alpha)[LIMITS], indirect[theirs][6:9], **note)
        ours = sv.indirect_rate(areas, nation, by="area", method="byar", alpha=alpha)
        agrees(ours[LIMITS], indirect[theirs][:3], **note)
    ours = sv.direct_rate(counts("testdata_1976", "count", "pop"), "esp1976", method="dobson")
    agrees(ours[LIMITS], direct[["value", "lower95_0cl", "upper95_0cl"]][7:8], **note)


def test_sweden_and_kazakhstan(shared):
    table = pd.read_csv(shared / "files/preston/table2_1_sweden_kazakhstan.csv")
    sweden, kazakhstan = (
        pd.DataFrame({"age": table["age"], "deaths": table[f"{c}_deaths"], "exposure": table[f"{c}_population"]})
        for c in ("sweden", "kazakhstan")
    )
    mean = sweden.assign(exposure=sum(c["exposure"] / c["exposure"].sum() for c in (sweden, kazakhstan)))
    ours = [sv.direct_rate(c, mean, per=1000)["estimate"][0] for c in (sweden, kazakhstan)]
    ours += [sv.smr(kazakhstan, sweden)["estimate"][0], *sv.kitagawa(kazakhstan, sweden, per=1000)["estimate"][:2]]
    printed = [7.374094, 11.882, 1.7671271, 7.632422, -4.507903]
    agrees(ours, printed, what="Direct rates, SMR and Kitagawa's split", source="Preston et al., table 2.1", atol=1e-5)


def test_netherlands_2019(shared):
    table = sv.read_cbs(shared / "files/cbs/Doodsoorzaken.csv").query("year == 2019")
    ours = [
        sv.direct_rate(table, name, by="sex").set_index("sex")["estimate"][["M", "F"]]
        for name in ("esp2013_95plus", "esp2013")
    ]
    agrees(
        ours, [1109.3, 818.4, 1102.9, 821.6], what="Direct rate per 100,000", source="CBS counts, recomputed", atol=0.05
    )


def test_cdc_wonder(shared):
    def export(name):
        table = pd.read_csv(shared / f"files/wonder/{name}.txt", sep="\t", dtype=str).dropna(subset="Race")
        return table.sort_values(keys, kind="stable")

    keys = ["Race", "Gender", "Year Code"]
    counts = export("export_deaths_race_gender_age_year").query("`Ten-Year Age Groups` != 'Not Stated'")
    columns = {"age": "Ten-Year Age Groups", "deaths": "Deaths", "exposure": "Population"}
    ours = sv.direct_rate(counts, "us2000", by=keys, method="normal", **columns)
    theirs = export("export_age_adjusted_deaths_race_gender_year_se").filter(like="Age Adjusted")
    assert len(ours) == 88
    agrees(ours[[*LIMITS, "se"]], theirs, what="Direct rate per 100,000", source="CDC WONDER", atol=0.07)
    white_men = ours.set_index(keys).loc[("White", "Male", "2019"), [*LIMITS, "se"]]
    assert white_men.round(1).tolist() == [864.9, 863.3, 866.6, 0.8]
