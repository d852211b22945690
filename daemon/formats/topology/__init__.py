"""Plain graphs, from no IGP: tables of links, graph files, benchmarks' maps and labs."""
