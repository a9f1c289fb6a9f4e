# Standardised rates, their tests and regressions for three small synthetic areas. Run from the project's root.
areas <- data.frame(
  area = rep(c("a", "b", "c"), each = 5), age = rep(c(0, 20, 45, 65, 80), 3),
  deaths = c(0, 1, 2, 0, 3, 4, 9, 21, 48, 77, 11, 12, 70, 96, 240),
  exposure = c(400, 520, 310, 90, 25, 5200, 7100, 4300, 1900, 640, 9000, 14000, 8800, 5100, 1500)
)
standard <- data.frame(age = c(0, 20, 45, 65, 80), deaths = c(60, 140, 520, 1100, 1900),
                       exposure = c(90000, 130000, 100000, 45000, 15000))
each <- function(f) unname(t(sapply(split(areas, areas$area), f)))
expected <- function(x) sum(x$exposure * standard$deaths / standard$exposure)
b <- areas[areas$area == "b", ]
exact <- function(x, t) with(poisson.test(x, t), c(estimate, conf.int))
doubled <- function(test, ...) {
  min(1, 2 * min(test(..., alternative = "less")$p.value, test(..., alternative = "greater")$p.value))
}

# Rates averaged over all cells with the area set to each level; errors by the delta method.
regression <- function(family) {
  fit <- suppressWarnings(glm(deaths / exposure ~ area + factor(age), family, areas, weights = exposure,
                              control = list(epsilon = 1e-14, maxit = 100)))
  x <- model.matrix(fit)
  covariance <- summary(fit)$cov.unscaled
  if (family$family == "gaussian") covariance <- covariance %*% crossprod(x, areas$deaths * x) %*% covariance
  share <- areas$exposure / sum(areas$exposure)
  rates <- sapply(1:3, function(j) {
    x[, 2:3] <- rep(1:3 == j, each = nrow(x))[-seq_len(nrow(x))]
    eta <- drop(x %*% coef(fit))
    c(sum(share * family$linkinv(eta)), colSums(share * family$mu.eta(eta) * x))
  })
  se <- function(g) sqrt(colSums(g * (covariance %*% g)))
  g <- rates[-1, ]
  logs <- t(t(g) / rates[1, ])
  centred <- function(rows, columns) {
    out <- matrix(0, length(rows), ncol(x))
    out[, columns] <- t(t(x[rows, columns]) - colSums(share * x[, columns]))
    out
  }
  effects <- t(rbind(colSums(share * x), centred(1:5, 4:7), centred(c(1, 6, 11), 2:3)))
  list(rate = rates[1, ], se = se(g), difference_se = se(g - g[, 2]), log_ratio_se = se(logs - logs[, 2]),
       effect = drop(coef(fit) %*% effects), effect_se = se(effects))
}
both <- rbind(cbind(b[-1], own = 1), cbind(standard, own = 0))
pearson <- function(formula) {
  sum(residuals(glm(formula, poisson, both, offset = log(exposure), control = list(epsilon = 1e-14)), "pearson")^2)
}
fourfold <- function(i) cbind(c(b$deaths[i], standard$deaths[i]), c(b$exposure[i], standard$exposure[i]) - c(b$deaths[i], standard$deaths[i]))

jsonlite::write_json(list(
  areas = areas, standard = standard,
  gamma = each(function(x) epitools::ageadjust.direct(x$deaths, x$exposure, stdpop = standard$exposure)[-1]),
  smr = each(function(x) c(exact(sum(x$deaths), expected(x)), doubled(poisson.test, sum(x$deaths), expected(x)))),
  smr_ratio = each(function(x) exact(c(sum(x$deaths), sum(b$deaths)), c(expected(x), expected(b)))),
  by_age = t(sapply(1:5, function(i) {
    x <- c(b$deaths[i], standard$deaths[i])
    t <- c(b$exposure[i], standard$exposure[i])
    unname(c(exact(x, t), doubled(poisson.test, x, t), doubled(fisher.test, fourfold(i))))
  })),
  equal = pearson(deaths ~ factor(age)), constant = pearson(deaths ~ factor(age) + own),
  fourfold = sum(sapply(1:5, function(i) suppressWarnings(chisq.test(fourfold(i), correct = FALSE))$statistic)),
  additive = regression(gaussian()), logistic = regression(binomial()), poisson = regression(poisson())
), "tests/reference/standardisation.json", digits = I(12), dataframe = "columns", auto_unbox = TRUE)
