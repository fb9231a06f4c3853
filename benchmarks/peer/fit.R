# Fits the TMB peer to each case of an input file, with standard errors if it asks, and prints a line for each.
# Usage: Rscript fit.R BUILD_DIR [INPUT]. With no input it only compiles BUILD_DIR/scaltmb.cpp.
suppressMessages(library(TMB))
arguments <- commandArgs(TRUE)
setwd(arguments[1])
if (length(arguments) == 1) {
  compile("scaltmb.cpp", "-O3", framework = "TMBad")
  quit()
}
dyn.load(dynlib("scaltmb"))
source(arguments[2])
for (case in cases) {
  began <- proc.time()[3]
  random <- if (length(case$start$ln_sigma)) "z"
  own <- modifyList(data, case$changes)
  model <- MakeADFun(own, case$start, random = random, DLL = "scaltmb", silent = TRUE)
  optimum <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 2000, eval.max = 3000))
  errors <- if (with_errors) sdreport(model) else list(value = model$report(optimum$par)$B, sd = rep(NaN, own$ny))
  last <- own$ny
  cat(sprintf("%.9f %.6f %.6f %.4f\n", optimum$objective, errors$value[last], errors$sd[last], proc.time()[3] - began))
}
