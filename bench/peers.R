# Times an R peer on histories written by peers.py. Prints N, its se, and seconds per fit;
# or for survival alone, the first logit of phi and its se.
# Usage: Rscript peers.R forward|open|survival|vgam FOLDER OCCASIONS STATES REPEATS
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[2])
occasions <- as.integer(arguments[3])
states <- as.integer(arguments[4])
read_codes <- function(file) {
  matrix(as.integer(readBin(file, "raw", file.size(file))), ncol = occasions, byrow = TRUE)
}
sets <- lapply(sort(Sys.glob("codes*.bin")), read_codes)

if (arguments[1] != "vgam") {
  template <- arguments[1]
  suppressMessages(library(TMB))
  library_file <- paste0(template, .Platform$dynlib.ext)
  if (!file.exists(library_file)) invisible(compile(paste0(template, ".cpp"), "-O2"))
  dyn.load(library_file)
  # Finding the distinct histories is left out of TMB's time.
  sets <- lapply(sets, function(codes) {
    key <- drop(codes %*% (states + 1)^(seq_len(occasions) - 1))
    first <- !duplicated(key)
    list(codes = rbind(codes[first, ], 0L), freq = tabulate(match(key, key[first])), R = states)
  })
  designs <- lapply(sort(Sys.glob("design*.txt")), function(file) as.matrix(read.table(file)))
  if (length(designs)) sets <- lapply(designs, function(x) c(sets[[1]], list(design = x)))
  fit <- function(data) {
    caught <- sum(data$freq)
    start <- c(log(caught / 5), rep(-1, states), rep(-1.5, states * (states - 1)), rep(0, states - 1))
    if (template == "open") start <- c(start[1:2], rep(1, occasions - 1), rep(-1, occasions - 1))
    if (template == "survival") {
      width <- if (states > 1) states else occasions - 1
      start <- c(rep(1, width), rep(0, width), rep(-1.5, states * (states - 1)))
      if (is.null(data$design)) data$design <- diag(length(start)) else start <- qr.solve(data$design, start)
    }
    model <- MakeADFun(data, list(theta = start), DLL = template, silent = TRUE)
    found <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 1000, eval.max = 2000))
    hessian <- optimHess(found$par, model$fn, model$gr)  # as sdreport does
    if (template == "survival") {  # the last phi and p may be confounded, so leave that p out
      known <- if (states > 1) seq_along(start) else -length(start)
      return(c(found$par[[1]], sqrt(solve(hessian[known, known])[1, 1])))
    }
    variance <- tryCatch(solve(hessian)[1, 1], error = function(e) NaN)
    missed <- exp(found$par[[1]])
    c(caught + missed, missed * sqrt(abs(variance)))
  }
} else {
  suppressMessages(library(VGAM))
  fit <- function(codes) {
    found <- vglm(codes ~ 1, posbernoulli.t)
    c(found@extra$N.hat, found@extra$SE.N.hat)
  }
}

repeats <- as.integer(arguments[5])
if (repeats > 1) invisible(fit(sets[[1]]))
seconds <- numeric(repeats)
for (i in seq_len(repeats)) {
  began <- Sys.time()
  answers <- lapply(sets, fit)
  seconds[i] <- as.numeric(Sys.time() - began, units = "secs")
}
cat("\n", sprintf("%.12g", c(answers[[1]], median(seconds))), "\n")
