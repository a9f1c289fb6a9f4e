# Curves and rank tests under sampling weights, subjects and clusters, from survival. Run from the project's root.
library(survival)
load <- function(name) read.csv(file.path("survmodels/datasets/files", paste0(name, ".csv")))
lung <- with(load("lung"), data.frame(entry = -1, exit = time, event = status == 2, g = sex, s = age %/% 15,
                                      id = seq_along(time), unit = inst))
heart <- with(load("heart"), data.frame(entry = start, exit = stop, event, g = transplant, s = surgery, id, unit = id %% 23))
cohorts <- list(lung = lung[!is.na(lung$unit), ], heart = heart)
times <- list(lung = c(60, 310, 730), heart = c(40, 100, 300))
given <- c(lung = 30, heart = 20)

answers <- function(x, at, given) {
  fit <- function(rows, ...) survfit(Surv(entry, exit, event) ~ g, rows, weights = w, id = id, cluster = by,
                                     robust = TRUE, conf.type = "log-log", ...)
  four <- function(fit) with(summary(fit, at), cbind(surv, std.err, lower, upper))
  each <- function(work) do.call(rbind, lapply(split(x, x$g), work))
  # The area under a curve and under its influences, which R gives for each unit and time.
  area <- function(rows) {
    one <- survfit(Surv(entry, exit, event) ~ 1, rows, weights = w, id = id, cluster = by, influence = TRUE)
    width <- diff(pmin(c(one$time, Inf), max(at)))
    c(one$time[1] + sum(one$surv * width), sqrt(sum((one$influence.surv %*% width)^2)))
  }
  # A robust band can rise again, which quantile() does not expect, so its first crossing is looked up directly.
  quartile <- function(rows) with(fit(rows), sapply(list(surv, lower, upper), function(s) time[which(s <= 0.75)[1]]))
  incidence <- function(rows) {
    one <- summary(survfit(Surv(entry, exit, cause) ~ 1, rows, weights = w, id = id, cluster = by), at)
    cbind(c(one$pstate[, -1]), c(one$std.err[, -1]))
  }
  score <- function(formula) coxph(formula, x, weights = w, cluster = by, ties = "breslow")$rscore[1]
  list(
    survival = four(fit(x)), given = four(fit(x[x$exit > given, ])),
    hazard = with(summary(fit(x), at), cbind(cumhaz, std.chaz)),
    table = with(summary(fit(x)), cbind(surv, std.err))[seq(1, 60, 3), ],
    quartile = each(quartile),
    area = each(area), incidence = each(incidence),
    tests = c(score(Surv(entry, exit, event) ~ g), score(Surv(entry, exit, event) ~ g + strata(s)),
              score(Surv(entry, exit, event) ~ factor(id %% 3)))
  )
}

out <- list()
for (name in names(cohorts)) {
  x <- cohorts[[name]]
  x$cause <- factor(x$event * (1 + x$id %% 2), 0:2)
  weight <- 0.5 + (x$id * 7) %% 11 / 3
  out[[name]] <- list(
    at = times[[name]], given = given[[name]],
    weights = answers(transform(x, w = weight, by = id), times[[name]], given[[name]]),
    clusters = answers(transform(x, w = 1, by = unit), times[[name]], given[[name]]),
    both = answers(transform(x, w = weight, by = unit), times[[name]], given[[name]])
  )
}
out$versions <- paste("survival", packageVersion("survival"))
writeLines(jsonlite::toJSON(out, digits = 12, auto_unbox = TRUE, na = "null"), "tests/reference/sampled_curves.json")
