# Curves, rank tests and cumulative incidence from survival and cmprsk. Run from the project's root.
# Frequency weights are 1 + row number %% 3, and R gets the repeated rows.
suppressMessages({library(survival); library(cmprsk)})
load <- function(name) read.csv(file.path("survmodels/datasets/files", paste0(name, ".csv")))
repeated <- function(x) x[rep(seq_len(nrow(x)), x$w), ]
cohorts <- list(
  lung = with(load("lung"), data.frame(entry = -1, exit = time, event = status == 2, g = sex, s = age %/% 15)),
  heart = with(load("heart"), data.frame(entry = start, exit = stop, event, g = surgery, s = year %/% 3)),
  flchain = with(load("flchain"), data.frame(entry = age, exit = age + futime / 365.25, event = death,
                                             g = (flc_grp - 1) %/% 4, s = sex)),
  channing = with(load("channing"), data.frame(entry, exit, event = cens, g = sex, s = entry %% 2)),
  mgus2 = with(load("mgus2"), data.frame(entry = -1, exit = futime, event = death, g = age %/% 35, s = sex))
)
times <- list(lung = c(60, 310, 730), heart = c(16, 100, 900), flchain = c(65, 80, 95), channing = c(900, 1000, 1100),
              mgus2 = c(12, 100, 170))
given <- c(lung = 0, heart = 0, flchain = 55.001, channing = 816.5, mgus2 = 0)

curves <- function(x, at, given, delayed) {
  x <- x[x$exit > given, ]
  formula <- if (delayed) Surv(entry, exit, event) ~ g else Surv(exit, event) ~ g
  four <- function(...) with(summary(survfit(formula, x, ...), at), cbind(surv, std.err, lower, upper))
  quantiles <- function(...) sapply(quantile(survfit(formula, x, ...), c(0.1, 0.25, 0.5)), function(m) c(t(m)))
  means <- function(...) {
    table <- summary(survfit(formula, x, ...), rmean = max(at))$table
    cbind(table[, "rmean"] - given, table[, "se(rmean)"])
  }
  fit <- survfit(formula, x, conf.type = "log-log")
  list(
    `log-log` = four(conf.type = "log-log"), log = four(), plain = four(conf.type = "plain"),
    fleming = four(conf.type = "log-log", stype = 2, ctype = 1), hazard = with(summary(fit, at), cbind(cumhaz, std.chaz)),
    quantile = quantiles(conf.type = "log-log"), quantile_plain = quantiles(conf.type = "plain", conf.int = 0.9),
    mean = means(), fleming_mean = means(stype = 2, ctype = 1),
    table = with(fit, c(length(time), sum(time), sum(n.risk), sum(n.event * time), sum(n.censor * time), sum(surv)))
  )
}
# survdiff takes no entry times. With them, the same test is Mantel and Haenszel's over the table of each risk set.
tests <- function(x, delayed) {
  if (delayed) {
    score <- function(stratified) {
      y <- aeqSurv(with(x, Surv(entry, exit, event)))
      sets <- do.call(rbind, lapply(split(seq_len(nrow(x)), if (stratified) x$s else 1), function(rows) {
        do.call(rbind, lapply(unique(y[rows, 2][y[rows, 3] == 1]), function(t) {
          risk <- rows[y[rows, 1] < t & y[rows, 2] >= t]
          c(table(factor(x$g[risk], sort(unique(x$g))), factor(y[risk, 2] == t & y[risk, 3] == 1, c(FALSE, TRUE))))
        }))
      }))
      sets <- sets[rowSums(sets) > 1, ]
      unname(mantelhaen.test(array(as.numeric(t(sets)), c(ncol(sets) / 2, 2, nrow(sets))), correct = FALSE)$statistic)
    }
    return(list(plain = score(FALSE), strata = score(TRUE)))
  }
  plain <- survdiff(Surv(exit, event) ~ g, x)
  dose <- sort(unique(x$g))
  list(
    plain = plain$chisq, strata = survdiff(Surv(exit, event) ~ g + strata(s), x)$chisq,
    rho = survdiff(Surv(exit, event) ~ g + strata(s), x, rho = 1.5)$chisq,
    table = cbind(plain$n, plain$obs, plain$exp, diag(plain$var)),
    trend = sum(dose * (plain$obs - plain$exp))^2 / drop(dose %*% plain$var %*% dose)
  )
}
out <- list()
for (name in names(cohorts)) {
  x <- cohorts[[name]]
  x$w <- 1 + seq_len(nrow(x)) %% 3
  x <- x[x$exit > x$entry, ]
  delayed <- x$entry[1] >= 0
  each <- function(x) list(curves = curves(x, times[[name]], given[[name]], delayed), tests = tests(x, delayed))
  out[[name]] <- list(at = times[[name]], given = given[[name]], plain = each(x), weighted = each(repeated(x)))
}

m <- load("mgus2")
m <- with(m, data.frame(
  time = ifelse(pstat == 1, ptime, futime), cause = ifelse(pstat == 1, 1, 2 * death), sex, band = age %/% 35, age,
  w = 1 + seq_along(age) %% 3
))
incidence <- function(formula, x, at) {
  fits <- lapply(split(x, x$sex), function(part) {
    part$id <- seq_len(nrow(part))
    fit <- survfit(formula, part, id = id, influence = TRUE, conf.type = "log-log")
    # The area under each incidence, and each row's influence on it.
    widths <- diff(pmin(c(fit$time, Inf), max(at)))
    influence <- fit$influence.pstate
    influence <- influence[, dim(influence)[2] - rev(seq_along(widths)) + 1, ]
    list(
      incidence = with(summary(fit, at), cbind(c(pstate[, -1]), c(std.err[, -1]), c(lower[, -1]), c(upper[, -1]))),
      lost = t(sapply(2:3, function(k) c(sum(widths * fit$pstate[, k]), sqrt(sum((influence[, , k] %*% widths)^2)))))
    )
  })
  lapply(c(incidence = 1, lost = 2), function(i) rbind(fits[[1]][[i]], fits[[2]][[i]]))
}
competing <- function(x) {
  gray <- function(...) unname(cuminc(x$time, x$cause, ...)$Tests)
  list(
    months = incidence(Surv(time, factor(cause)) ~ 1, x, c(60, 120, 240)),
    ages = incidence(Surv(12 * age, 12 * age + time, factor(cause)) ~ 1, x[12 * x$age + x$time > 600, ], c(780, 900, 1020)),
    cuminc = timepoints(cuminc(x$time, x$cause, x$sex), c(60, 120, 240))$est[c(1, 3, 2, 4), ],
    gray = list(sex = gray(x$sex), band = gray(x$band), strata = gray(x$band, x$sex, rho = 1),
                years = unname(cuminc(x$time %/% 24, x$cause, x$band, rho = 0.5)$Tests))
  )
}
out$competing <- list(plain = competing(m), weighted = competing(repeated(m)))
jsonlite::write_json(out, "tests/reference/curves.json", digits = I(10), auto_unbox = TRUE, na = "null")
