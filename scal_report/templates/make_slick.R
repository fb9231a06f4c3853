# Builds a Slick object from the files of "scal export", and saves it as scal.slick.
# With this folder as the working one: source("make_slick.R"), then Slick::App(slick = slick).
library(Slick)

read_table <- function(name) {
  table <- read.csv(paste0(name, ".csv"), colClasses = "character", check.names = FALSE,
                    na.strings = character(), encoding = "UTF-8")
  # An apostrophe keeps a spreadsheet from running a name that starts like a formula.
  table[] <- lapply(table, function(text) sub("^'([=+@-])", "\\1", text))
  table
}
study <- read_table("study")
procedures <- read_table("procedures")
design <- read_table("design")
arrays <- read_table("arrays")
indicators <- read_table("indicators")

# Each .bin file is an array of 4-byte numbers, whose axes and sizes are in arrays.csv.
chart <- function(make, name, ...) {
  if (!name %in% arrays$chart) return(make())
  sizes <- as.integer(strsplit(arrays$sizes[arrays$chart == name], " ")[[1]])
  values <- readBin(paste0(name, ".bin"), "numeric", n = prod(sizes), size = 4, endian = "little")
  values[is.nan(values)] <- NA
  own <- indicators[indicators$chart == name, ]
  make(Code = own$code, Label = own$code, Description = own$description, Value = array(values, sizes), ...)
}
years <- function(name) {
  count <- as.numeric(sub(".* ", "", arrays$sizes[arrays$chart == name]))
  as.numeric(study$last_year) - count + seq_len(count)
}
factors <- do.call(rbind, lapply(names(design), function(name) {
  levels <- unique(design[[name]])
  data.frame(Factor = name, Level = levels, Description = paste(name, levels))
}))

slick <- Slick(
  Title = study$title,
  Introduction = study$introduction,
  MPs = MPs(Code = procedures$code, Label = procedures$code,
            Description = ifelse(nzchar(procedures$description), procedures$description, procedures$code)),
  OMs = OMs(Factors = factors, Design = design),
  Boxplot = chart(Boxplot, "boxplot"),
  Kobe = chart(Kobe, "kobe", Time = years("kobe"), Target = rep(1, sum(indicators$chart == "kobe"))),
  Quilt = chart(Quilt, "quilt"),
  Spider = chart(Spider, "spider"),
  Timeseries = chart(Timeseries, "timeseries", Time = years("timeseries"),
                     TimeNow = as.numeric(study$last_past_year)),
  Tradeoff = chart(Tradeoff, "tradeoff")
)
print(Check(slick))
saveRDS(slick, "scal.slick")
