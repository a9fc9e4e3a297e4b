# limma's camera and fry, after voom. The arguments are a GMT file and CSVs of samples x genes, whose first column is the side.
suppressMessages(library(edgeR))

paths <- commandArgs(trailingOnly = TRUE)
lines <- strsplit(readLines(paths[1]), "\t")
sets <- setNames(lapply(lines, `[`, -(1:2)), sapply(lines, `[`, 1))
for (path in paths[-1]) {
  table <- read.csv(path, check.names = FALSE)
  design <- model.matrix(~ factor(table$side, c("b", "a")))
  values <- voom(calcNormFactors(DGEList(t(as.matrix(table[, -1])))), design)
  index <- ids2indices(sets, rownames(values))
  found <- data.frame(
    camera = camera(values, index, design, sort = FALSE)$FDR,
    camera_estimated = camera(values, index, design, inter.gene.cor = NA, sort = FALSE)$FDR,
    fry = fry(values, index, design, sort = "none")$FDR,
    row.names = names(index)
  )
  write.csv(found, sub("counts.csv$", "peers.csv", path))
}
