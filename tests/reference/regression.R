# Records what R says about the regression models. From the project's root: Rscript tests/reference/regression.R
# Needs survival, flexsurv, rstpm2, cmprsk and jsonlite. Terms are listed in the order in which patsy codes them.
suppressMessages({library(survival); library(flexsurv); library(rstpm2); library(cmprsk); library(jsonlite)})

shipped <- function(name) {
  d <- read.csv(file.path("survmodels/datasets/files", paste0(name, ".csv")))
  row <- seq_len(nrow(d)) - 1
  transform(d, w = 0.5 + (row %% 7) / 4, copies = 1 + row %% 3, site = row %% 23)
}
lung <- subset(shipped("lung"), !is.na(ph_ecog) & !is.na(inst))
lung <- transform(lung, died = status == 2, months = ceiling(time / 30), quarters = ceiling(time / 91))
heart <- shipped("heart")
channing <- subset(shipped("channing"), exit > entry)
flchain <- transform(subset(shipped("flchain"), futime > 0), out = age + futime / 365.25)
flchain$flc <- factor(flchain$flc, c("1-7", "8-9", "10"))
mgus2 <- transform(subset(shipped("mgus2"), !is.na(hgb)), cause = ifelse(pstat == 1, 1, 2 * death))

# A long vector or matrix as its first rows and two checksums for each column.
digest <- function(x) {
  x <- as.matrix(x)
  c(t(head(x, 4)), colSums(x^2), colSums(abs(x) * seq_len(nrow(x))))
}
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 60)

cox <- function(formula, data, ties, new, at, weighted = FALSE, repeated = FALSE) {
  if (repeated) data <- data[rep(seq_len(nrow(data)), data$copies), ]
  data$weight <- if (weighted) data$w else 1
  fit <- do.call(coxph, list(formula, data = data, ties = ties, weights = data$weight, control = tight, model = TRUE, x = TRUE))
  plain <- if (is.null(fit$naive.var)) fit$var else fit$naive.var
  out <- list(params = unname(coef(fit)), se = sqrt(diag(fit$var)), plain_se = sqrt(diag(plain)), llf = fit$loglik[2],
              tests = c(2 * diff(fit$loglik), fit$wald.test, fit$score))
  if (ties == "exact") return(out)
  fitness <- concordance(fit)
  out$concordance <- c(fitness$concordance, sqrt(fitness$var))
  out$zph <- unname(cox.zph(fit)$table[, 1])
  for (i in seq_len(nrow(new))) {
    curve <- summary(survfit(fit, newdata = new[i, , drop = FALSE]), times = at)
    out$cumhaz <- c(out$cumhaz, curve$cumhaz)
    out$cumhaz_se <- c(out$cumhaz_se, curve$std.err / curve$surv)
  }
  if (repeated) return(out)
  for (kind in c("martingale", "deviance", "score", "dfbeta")) out[[kind]] <- digest(residuals(fit, kind))
  for (kind in c("schoenfeld", "scaledsch")) out[[kind]] <- c(apply(as.matrix(residuals(fit, kind)), 2, function(x) digest(sort(x))))
  out
}

setups <- list(
  lung = list(Surv(time, died) ~ factor(sex) + age + ph_ecog, lung, data.frame(sex = 1:2, age = c(60, 72), ph_ecog = 0:1), c(100, 400)),
  lung_strata = list(Surv(months, died) ~ age + ph_ecog + strata(sex), lung, data.frame(sex = 1:2, age = c(60, 72), ph_ecog = 0:1), c(3, 14)),
  heart = list(Surv(start, stop, event) ~ age + surgery + transplant + cluster(id), heart, data.frame(age = c(-5, 4), surgery = 0:1, transplant = 1:0), c(50, 500)),
  channing = list(Surv(entry, exit, cens) ~ sex, channing, data.frame(sex = c("Female", "Male")), c(900, 1050)),
  flchain = list(Surv(age, out, death) ~ flc + kappa_flc + strata(sex), flchain, data.frame(flc = c("1-7", "10"), kappa_flc = 1:2, sex = c("F", "M")), c(70, 90))
)
found <- list()
for (name in names(setups)) for (ties in c("efron", "breslow")) for (weights in c("none", "prob", "freq")) {
  s <- setups[[name]]
  found$cox[[paste(name, ties, weights)]] <- cox(s[[1]], s[[2]], ties, s[[3]], s[[4]], weights == "prob", weights == "freq")
}
for (name in c("lung", "lung_strata", "channing")) found$exact[[name]] <- {
  fit <- coxph(setups[[name]][[1]], setups[[name]][[2]], ties = "exact", control = tight)
  list(params = unname(coef(fit)), se = sqrt(diag(fit$var)), llf = fit$loglik[2])
}
fit <- coxph(Surv(time, died) ~ ph_ecog + offset(age / 50), lung, control = tight)
found$offset <- list(params = unname(coef(fit)), se = sqrt(diag(fit$var)), llf = fit$loglik[2])

# Accelerated failure times, with right and interval censoring
exact <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)
bracket <- transform(lung, left = floor(time / 100) * 100, right = ifelse(died, floor(time / 100) * 100 + 100, NA))
bracket <- transform(bracket, left = ifelse(died, ifelse(left == 0, NA, left), time))
for (dist in c("weibull", "lognormal", "loglogistic")) {
  fits <- list(
    right = survreg(Surv(time, died) ~ factor(sex) + age, lung, dist = dist, control = exact),
    robust = survreg(Surv(time, died) ~ factor(sex) + age + cluster(inst), lung, weights = w, dist = dist, control = exact),
    interval = survreg(Surv(left, right, type = "interval2") ~ factor(sex) + age, bracket, dist = dist, control = exact)
  )
  for (kind in names(fits)) {
    fit <- fits[[kind]]
    median <- predict(fit, data.frame(sex = 2, age = 65), type = "quantile", p = c(0.5, 0.9), se.fit = TRUE)
    found$survreg[[paste(dist, kind)]] <- list(params = unname(c(coef(fit), log(fit$scale))), se = unname(sqrt(diag(fit$var))),
                                               llf = fit$loglik[2], quantile = unname(c(median$fit, median$se.fit)))
  }
}

# flexsurv and rstpm2 stop early, so their log-likelihood at their own estimates is the sharp comparison.
search <- list(reltol = 1e-14, maxit = 5000)
precise <- list(reltol.search = 1e-14, reltol.final = 1e-14, maxit = 5000)
years <- transform(channing, entry = entry / 12, exit = exit / 12, background = exp(-11 + 0.09 * exit / 12))
record <- function(fit, ...) list(params = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), llf = fit$loglik, ...)
for (dist in c("exp", "gompertz", "weibullPH", "gamma", "lnorm", "llogis")) {
  fit <- flexsurvreg(Surv(entry - 60, exit - 60, cens) ~ sex, data = years, dist = dist, control = search)
  life <- summary(fit, data.frame(sex = "Male"), type = "rmst", start = 15, t = 40, ci = FALSE, tidy = TRUE)
  found$flexsurv[[dist]] <- record(fit, life = life$est)
}
fit <- flexsurvreg(Surv(entry - 60, exit - 60, cens) ~ sex, data = years, dist = "gompertz", bhazard = background, method = "Nelder-Mead", control = search)
found$excess <- record(fit)
fit <- flexsurvspline(Surv(time, died) ~ factor(sex) + gamma1(factor(sex)) + gamma2(factor(sex)), data = lung, k = 1, control = search)
found$spline_varying <- record(fit, knots = unname(exp(fit$knots)))
fit <- flexsurvspline(Surv(entry - 60, exit - 60, cens) ~ sex, data = years, k = 2, inits = c(-6, 2, 0, 0, 0), control = search)
found$spline <- record(fit, knots = unname(exp(fit$knots)))
fit <- stpm2(Surv(time, died) ~ factor(sex) + age, data = lung, df = 3, control = precise)
found$stpm2 <- list(params = unname(coef(fit)[2:3]), se = unname(sqrt(diag(vcov(fit)))[2:3]), llf = -fit@min)

# Shared gamma frailty on a cohort that the test rebuilds from the same arithmetic
i <- 0:599
twins <- data.frame(pair = i %/% 4, x = i %% 2)
frailty <- qgamma((twins$pair * 0.6180339887 + 0.3) %% 1, 1.5, 1.5)
twins$life <- (-log((i * 0.7548776662 + 0.1) %% 1) / (frailty * exp(-3 + 0.5 * twins$x)))^(1 / 1.4)
twins <- transform(twins, time = pmin(life, 12), died = life < 12)
fit <- stpm2(Surv(time, died) ~ x, data = twins, df = 2, cluster = twins$pair, RandDist = "Gamma", control = precise)
keep <- c("x", "logtheta")
found$shared <- list(params = unname(coef(fit)[keep]), se = unname(sqrt(diag(vcov(fit)))[keep]), llf = -fit@min)

fit <- glm(death ~ 0 + factor(tstart) + sex + flc + offset(log(out - begin)), poisson, control = list(epsilon = 1e-13),
           data = transform(survSplit(Surv(age, out, death) ~ sex + flc, flchain, cut = c(65, 80), episode = "tstart"), begin = age))
found$piecewise <- list(params = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))

# Competing risks
x <- model.matrix(~ sex + age + hgb, mgus2)[, -1]
for (cause in 1:2) {
  fit <- crr(mgus2$ptime, mgus2$cause, x, failcode = cause, gtol = 1e-12, maxiter = 50)
  curve <- predict(fit, rbind(c(1, 70, 13)))
  found$crr[[cause]] <- list(params = unname(fit$coef), se = sqrt(diag(fit$var)), llf = fit$loglik,
                             incidence = curve[findInterval(c(60, 240), curve[, 1]), 2])
}
late <- transform(mgus2, into = age + (id %% 97) / 97, state = factor(cause, 0:2))
late <- subset(transform(late, out = into + ptime / 12 + id / 1e5), into > 55)
weighted <- finegray(Surv(into, out, state) ~ sex + hgb, late, id = id, etype = 1)
fit <- coxph(Surv(fgstart, fgstop, fgstatus) ~ sex + hgb, weighted, weights = fgwt, ties = "breslow", control = tight)
found$finegray_entry <- list(params = unname(coef(fit)))
fit <- coxph(Surv(ptime, factor(cause, 0:2)) ~ sex + age, mgus2, id = id, ties = "breslow", control = tight)
curve <- summary(survfit(fit, newdata = data.frame(sex = "M", age = 70)), times = c(60, 240))
found$multistate <- list(params = unname(coef(fit)), se = sqrt(diag(fit$var)), incidence = c(curve$pstate[, 1, 2:3]))

additive <- function(fit, at) {
  running <- function(x) c(sapply(seq_len(ncol(x)), function(j) sapply(at, function(t) sum(x[fit$times <= t, j]))))
  list(estimate = running(fit$coefficient), se = sqrt(running(fit$coefficient^2)), z = unname(fit$test.statistic / sqrt(diag(fit$test.var))))
}
found$aareg$lung <- additive(aareg(Surv(time, died) ~ factor(sex) + age, lung), c(100, 400, 700))
found$aareg$weighted <- additive(aareg(Surv(time, died) ~ factor(sex) + age, lung, weights = w), c(100, 400, 700))
found$aareg$heart <- additive(aareg(Surv(start, stop, event) ~ age + year, heart), c(50, 500))

# Periods and counts. glm reports expected information, so the observed one is worked out from the score.
periods <- survSplit(Surv(quarters, died) ~ sex + age, lung, cut = 1:12, end = "period")
general <- function(fit) {
  x <- model.matrix(fit)
  family <- fit$family
  score <- function(eta) fit$prior.weights * (fit$y - family$linkinv(eta)) * family$mu.eta(eta) / family$variance(family$linkinv(eta))
  eta <- fit$linear.predictors
  bend <- (8 * (score(eta - 1e-3) - score(eta + 1e-3)) - (score(eta - 2e-3) - score(eta + 2e-3))) / 12e-3
  bread <- solve(crossprod(x * bend, x))
  list(params = unname(coef(fit)), se = unname(sqrt(diag(bread))), llf = c(logLik(fit)), deviance = digest(residuals(fit, "deviance")),
       pearson = digest(residuals(fit, "pearson")), robust = unname(sqrt(diag(bread %*% crossprod(x * score(eta)) %*% bread))))
}
settle <- function(formula, family, data, ...) {
  fit <- glm(formula, family, data, ...)
  for (again in 1:30) fit <- glm(formula, family, data, start = coef(fit))
  fit
}
for (link in c("logit", "cloglog", "probit", "log")) {
  rows <- subset(periods, period <= 8)
  found$discrete[[link]] <- general(settle(died ~ factor(period) + sex + age, binomial(link), rows, start = if (link == "log") found$discrete$cloglog$params - c(0.5, rep(0, 9))))
}
found$discrete$varying <- general(settle(died ~ period + sex + sex:period + I(age * period > 250), binomial(), subset(periods, period <= 8)))
cells <- aggregate(cbind(deaths = death, years = futime / 365.25) ~ flc + sex + band, transform(flchain, band = age %/% 10 * 10), sum)
fit <- settle(deaths ~ sex + flc + band + offset(log(years)), poisson(), cells)
quasi <- summary(settle(deaths ~ sex + flc + band + offset(log(years)), quasipoisson(), cells))
found$poisson <- c(general(fit), list(quasi = unname(quasi$coefficients[, 2]), misfit = c(fit$deviance, quasi$dispersion * fit$df.residual)))

found$versions <- sapply(c("survival", "flexsurv", "rstpm2", "cmprsk"), function(p) as.character(packageVersion(p)))
writeLines(toJSON(found, digits = I(12), auto_unbox = TRUE), "tests/reference/regression.json")
