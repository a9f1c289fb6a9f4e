# Person-years, deaths and expected deaths from Epi. Run from the project's root.
# The synthetic cohort is arithmetic, so the tests rebuild it. Of Epi's nickel data only totals are recorded.
suppressMessages(library(Epi))
cut_up <- function(lexis, ages, years) {
  pieces <- splitLexis(splitLexis(lexis, ages, "age"), years, "year")
  data.frame(
    id = pieces$lex.id, age = timeBand(pieces, "age", "left"), year = timeBand(pieces, "year", "left"),
    deaths = as.numeric(pieces$lex.Xst == 1), exposure = pieces$lex.dur
  )
}

i <- 1:400
born <- 1920 + (i * 37) %% 160 / 4
start <- 40 + (i * 53) %% 200 / 8
stop <- start + (1 + (i * 29) %% 150) / 8
cohort <- Lexis(entry = list(age = start, year = born + start), exit = list(age = stop),
                exit.status = as.numeric(i %% 3 == 0), entry.status = 0, notes = FALSE)
pieces <- cut_up(cohort, seq(0, 100, 10), seq(1950, 2060, 5))
pieces$expected <- pieces$exposure * exp(-10 + 0.09 * pieces$age - 0.01 * (pieces$year - 1950) + 0.4 * (pieces$id %% 2))
synthetic <- aggregate(cbind(deaths, exposure, expected) ~ year + age, pieces, sum)

data(nickel)
data(ewrates)
refiners <- Lexis(entry = list(age = agein, year = dob + agein), exit = list(age = ageout),
                  exit.status = as.numeric(icd %in% c(162, 163)), entry.status = 0, data = nickel, notes = FALSE)
parts <- cut_up(refiners, c(seq(10, 80, 5), Inf), c(seq(1931, 1976, 5), Inf))
parts <- merge(parts, ewrates)
parts$expected <- parts$exposure * parts$lung / 1e6
parts$exposed <- nickel$exposure[parts$id] > 0
totals <- function(key) aggregate(parts[c("deaths", "exposure", "expected")], parts[key], sum)

jsonlite::write_json(
  list(synthetic = synthetic, pieces = nrow(pieces), nickel = lapply(c(age = "age", year = "year", exposed = "exposed"), totals)),
  "tests/reference/splitting.json", digits = I(12), dataframe = "columns", auto_unbox = TRUE
)
