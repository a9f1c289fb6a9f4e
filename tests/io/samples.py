"""Small files in the publishers' formats, with made-up numbers."""

HMD_DEATHS = """\
Utopia, Deaths (period 5x1), \tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)

  Year          Age             Female            Male           Total
  2018           0                30.50           41.00           71.50
  2018         1-4                 6.00            8.00           14.00
  2018          5+              9000.00         9500.00        18500.00
  2019           0                28.00           39.00           67.00
  2019         1-4                 5.00            7.00           12.00
  2019          5+              9100.00         9400.00        18500.00
"""
HMD_EXPOSURES = """\
Utopia, Exposure to risk (period 5x1), \tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)

  Year          Age             Female            Male           Total
  2018           0              9900.25        10400.00        20300.25
  2018         1-4             40000.00        42000.00        82000.00
  2018          5+            720000.00       700000.00      1420000.00
  2019           0              9800.00        10300.00        20100.00
  2019         1-4             39000.00        41000.00        80000.00
  2019          5+            730000.00       710000.00      1440000.00
"""
CBS = """\
ID;Geslacht;Leeftijd;Perioden;TotaalOnderliggendeDoodsoorzaken_1;TotaalNieuwvormingen_8;\
TotaalKwaadaardigeNieuwvormingen_9;k_13ZwangerschapBevallingEnKraambed_70;k_18TotaalCOVID19Coronavirus19_93;\
GemiddeldeBevolking_96
0;T001038;71900;2019JJ00;23000;2700;2500;0;;100000
1;3000;10000;2019JJ00;9000;1300;1180;;;35000
2;3000;22000;2019JJ00;2000;200;180;;;5000
3;3000;71900;2019JJ00;7000;1100;1000;;;30000
4;4000;22000;2019JJ00;    6500;400;370;0;;19000
5;4000;71900;2019JJ00;16000;1600;1500;0;;70000
"""
CBS_LABELS = """\
"Overledenen; doodsoorzaak, leeftijd, geslacht"
"Geslacht";"Leeftijd";"Perioden";"Totaal onderliggende doodsoorzaken (aantal)";\
"2 Nieuwvormingen/Totaal nieuwvormingen (aantal)";\
"2 Nieuwvormingen/2.1 Kwaadaardige nieuwvormingen/Totaal kwaadaardige nieuwvormingen (aantal)";\
"13 Zwangerschap, bevalling en kraambed. (aantal)";\
"18 COVID-19 (Coronavirus ziekte 19)/18 Totaal COVID-19 (Coronavirus 19) (aantal)";"Gemiddelde bevolking (aantal)"
"Totaal mannen en vrouwen";"90 tot 95 jaar";"2019*";23.000;2.700;2.500;0;;100.000
"Mannen";"Totaal alle leeftijden";"2019*";9.000;1.300;1.180;;;35.000
"Mannen";"95 jaar of ouder";"2019*";2.000;200;180;;;5.000
"Mannen";"90 tot 95 jaar";"2019*";7.000;1.100;1.000;;;30.000
"Vrouwen";"95 jaar of ouder";"2019*";6.500;400;370;0;;19.000
"Vrouwen";"90 tot 95 jaar";"2019*";16.000;1.600;1.500;0;;70.000
"Bron: CBS"
"""
WONDER = """\
"Notes"\t"Gender"\t"Gender Code"\t"Ten-Year Age Groups"\t"Ten-Year Age Groups Code"\tDeaths\tPopulation\tCrude Rate
\t"Female"\t"F"\t"< 1 year"\t"1"\t12\t3000\tUnreliable
\t"Female"\t"F"\t"1-4 years"\t"1-4"\t0\t12000\tUnreliable
\t"Female"\t"F"\t"5+ years"\t"5+"\t2100\t170000\t1235.3
"Total"\t"Female"\t"F"\t\t\t2112\t185000\t1141.6
\t"Male"\t"M"\t"< 1 year"\t"1"\t25\t3100\t806.5
\t"Male"\t"M"\t"1-4 years"\t"1-4"\t11\t12500\tUnreliable
\t"Male"\t"M"\t"5+ years"\t"5+"\t2300\t165000\t1393.9
"Total"\t\t\t\t\t4448\t365600\t1216.6
"---"
"Dataset: Underlying Cause of Death"
"Year/Month: 2019"
"Show Suppressed: True"
"---"
Caveats:
"1. A remark that runs over"
"two lines."
"""


def eurostat(rows, years=(2019, 2020)):
    """A TSV file from {"sex,age,geo": cells}."""
    head = "\t".join(["freq,unit,sex,age,geo\\TIME_PERIOD", *(f"{year} " for year in years)])
    return "\n".join([head, *("\t".join([f"A,NR,{key}", *(f"{c} " for c in cells)]) for key, cells in rows.items())])


EUROSTAT_DEATHS = eurostat(
    {
        "F,TOTAL,NL": (1000, ":"),
        "F,UNK,NL": (0, ":"),
        "F,Y1,NL": ("4 b", ":"),
        "F,Y2,NL": (6, ":"),
        "F,Y3,NL": (":", ":"),
        "F,Y_LT1,NL": ("30.0", ": c"),
        "F,Y_OPEN,NL": ("960 ep", ": @C"),
        "T,Y_LT1,NL": (65, ":"),
    }
)
EUROSTAT_POPULATION = eurostat(
    {
        "F,Y2,NL": (9000, 9200),
        "F,Y_GE2,NL": (89000, 91200),
        "F,Y_GE3,NL": (80000, 82000),
        "F,Y_LT2,NL": (18000, 17000),
    }
)
